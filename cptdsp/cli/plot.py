"""`cptdsp plot`: a picture of a capture."""

import io
import warnings
from pathlib import Path
from typing import Any

import click

from .capture_options import capture_options
from .options import force_option, json_option
from .output import progress_bar, report

_VIEWS = ("power", "spectrogram", "spectrum")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@click.command("plot")
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="PICTURE",
    help="A .png, .pdf, .svg or .jpg file.  [default: FILE's name as a .png, in this folder]",
)
@click.option(
    "--view",
    "views",
    type=click.Choice(_VIEWS, case_sensitive=False),
    multiple=True,
    help="What to draw; may be repeated.  [default: all three]",
)
@click.option("--fft-size", type=int, metavar="N", help="[default: 1024, or less for a short file]")
@capture_options
@force_option
@json_option
def command(
    file: str,
    output: str | None,
    views: tuple[str, ...],
    fft_size: int | None,
    force: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Draw a capture's power over time, spectrogram and spectrum.

    FILE is a capture of any size, or - for standard input. Of several channels, the first is
    drawn unless --channel names another.

    \b
    Examples:
      cptdsp plot uplink.sigmf-meta
      cptdsp plot dump.bin --format cu8 --sample-rate 2M --view spectrum -o spectrum.pdf
    """
    from ..captures import FileSource
    from ..captures.outputs import check_output
    from ..plot import capture_figure

    if output is not None and Path(output).suffix.lower() not in _PICTURES:
        raise click.BadParameter(f"end it in one of {', '.join(_PICTURES)}", param_hint="--output")
    reading["channel"] = reading["channel"] or 0
    source = FileSource(file, **reading)
    stem = source.info.files[0].stem if source.info.files else "capture"
    picture = check_output(output or f"{stem}.png", overwrite=force, inputs=source.info.files)
    with progress_bar(source.length, "samples") as show:
        figure = capture_figure(source, views=views or _VIEWS, fft_size=fft_size, progress=show)
    drawn = io.BytesIO()  # So that a failure leaves an old picture whole.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(drawn, format=picture.suffix[1:].lower())
    picture.write_bytes(drawn.getvalue())
    channels = source.info.channels
    which = f" (channel {reading['channel']} of {channels})" if channels > 1 else ""
    report({"picture": str(picture)}, f"wrote {picture}{which}", as_json)
