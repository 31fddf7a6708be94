"""The figure that our functions return."""

from matplotlib import figure

from .pictures import picture_bytes


class Figure(figure.Figure):
    """Matplotlib's figure, which a notebook shows even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        return picture_bytes(self, "png", dpi=96)
