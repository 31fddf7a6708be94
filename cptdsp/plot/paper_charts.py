"""Charts in a journal's style: lines for theory, markers for simulation, legible in grey."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

DATA_VERSION = 1

Origin = Literal["exact theory", "paper's approximation", "flowgraph"]

# Each series differs from the others in darkness, dashes and marker, so colour is never needed.
_SERIES = (
    ("#000000", "-", "o"),
    ("#0061a8", (0, (5, 1.5)), "s"),
    ("#c85200", (0, (6, 1.5, 1.5, 1.5)), "^"),
    ("#3d8c40", (0, (2.5, 1.2)), "D"),
)
_APPROXIMATION: dict[str, Any] = {"linestyle": (0, (1, 1.3)), "linewidth": 1.5}
_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10.5,
    "legend.fontsize": 9.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}


class Curve(NamedTuple):
    """The points of one series from one origin; `low` and `high` are an interval around y."""

    series: str
    origin: Origin
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    """One figure. `name` is its files' stem; the labels may hold Matplotlib's mathtext."""

    name: str
    caption: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float | None, float | None] = (None, None)

    def picture(self, format: str, *, dpi: int = 200) -> bytes:
        """Return the bytes of a PNG or PDF, the same on every run."""
        undated = {"CreationDate": None} if format == "pdf" else {}
        stream = io.BytesIO()
        with matplotlib.rc_context(_STYLE):
            self._draw().savefig(stream, format=format, dpi=dpi, metadata=undated)
        return stream.getvalue()

    def data(self) -> str:
        """Return every point as CSV."""
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["series", "origin", "x", "y", "low", "high", "format_version"])
        for curve in self.curves:
            columns = [np.asarray(each) for each in curve[2:] if each is not None]
            for point in zip(*columns, strict=True):
                cells = [f"{value:.8g}" for value in point] + [""] * (4 - len(point))
                writer.writerow([curve.series, curve.origin, *cells, DATA_VERSION])
        return stream.getvalue()

    def _draw(self) -> Figure:
        figure = Figure(figsize=(4.8, 3.7), layout="constrained")
        axes = figure.add_subplot(
            xlabel=self.x_label,
            ylabel=self.y_label,
            xscale="log" if self.log_x else "linear",
            yscale="log" if self.log_y else "linear",
        )
        names = list(dict.fromkeys(curve.series for curve in self.curves))
        for curve in self.curves:
            if self.log_y:  # A zero would draw a vertical line.
                curve = curve._replace(y=np.maximum(curve.y, 1e-9))
            _plot(axes, curve, *_SERIES[names.index(curve.series)])
        axes.set_ylim(*self.y_limits)
        axes.grid(color="0.88", linewidth=0.6)
        for axis, values in (axes.xaxis, self.curves[0].x), (axes.yaxis, self.curves[0].y):
            if np.asarray(values).dtype.kind == "i":
                axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
        # Above the axes, a legend can hide no point.
        keys = self._legend(names)
        figure.legend(
            handles=keys, loc="outside upper center", ncols=2, frameon=False, handlelength=3.2
        )
        return figure

    def _legend(self, names: list[str]) -> list[Line2D]:
        simulated = {curve.series for curve in self.curves if curve.origin == "flowgraph"}
        series = [
            _key(
                name.replace("K", "$K$"),
                color=colour,
                linestyle=dashes,
                marker=marker * (name in simulated),
            )
            for name, (colour, dashes, marker) in zip(names, _SERIES, strict=False)
        ]
        origins = [
            _key("Lines: exact theory", color="0.4"),
            _key("Markers: flowgraph", color="0.4", linestyle="", marker="o"),
        ]
        if any(curve.origin == "paper's approximation" for curve in self.curves):
            origins.append(_key("Dotted: paper's approximation", color="0.4", **_APPROXIMATION))
        return series + origins + [_key("", linestyle="")] * (len(series) - len(origins))


def _key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], **{"linewidth": 1.1, **style}, label=label, markersize=5, mfc="white")


def _plot(axes: Any, curve: Curve, colour: str, dashes: Any, marker: str) -> None:
    if curve.origin == "exact theory":
        axes.plot(curve.x, curve.y, color=colour, linestyle=dashes, linewidth=1.1)
    elif curve.origin == "paper's approximation":
        axes.plot(curve.x, curve.y, color=colour, **_APPROXIMATION)
    else:
        if curve.low is not None:  # Broad and pale, so as not to pass for a line of theory.
            axes.vlines(curve.x, curve.low, curve.high, color=colour, linewidth=4, alpha=0.2)
        axes.plot(curve.x, curve.y, marker, color=colour, markersize=4.5, mfc="none", mew=0.9)
