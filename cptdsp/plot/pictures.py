"""Saving a figure, so that a failure leaves an old picture whole."""

import io
import warnings
from typing import TYPE_CHECKING, Any

from ..captures.outputs import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_TYPES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def save_picture(figure: "Figure", output: Output, **options: Any) -> None:
    """Write the type of picture that the name asks for. `options` go to `savefig`."""
    output.write(picture_bytes(figure, output.path.suffix[1:].lower(), **options))


def picture_bytes(figure: "Figure", format: str, **options: Any) -> bytes:
    drawn = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(drawn, format=format, **options)
    return drawn.getvalue()
