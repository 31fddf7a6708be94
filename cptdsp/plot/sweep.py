"""A sweep's error rate or success against one of its settings."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from ..runtime.arrays import Array
from ..runtime.model.parameters import one_of
from .figure import Figure
from .sweep_layout import Dimension, Key, is_logarithmic, lay_out, values_text
from .sweep_table import Point, read_study

_COLORS = ("#0061a8", "#c85200", "#3d8c40", "#000000", "#a23b8f", "#b08a00", "#2aa5b8", "#808080")
_MARKERS = "os^DPX*h"
_MOST_TICKS, _MOST_IN_LEGEND = 12, 12
# The theory's numerical error is below this.
_LEAST_THEORY = 1e-9
# An upper limit's arrow reaches down to this share of it.
_ARROW = 0.6


def sweep_figure(
    study: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
    *,
    x: str | None = None,
    y: str = "error_rate",
) -> Figure:
    """Draw a sweep: markers with their 95 % intervals, and the theory as lines.

    The first varied setting that is a number goes along x. The next makes a curve for each of its
    values, and any others a panel for each of theirs. Settings that move together count as one.

    Args:
        study: a sweep's .csv or .json file, or the rows that `experiments.sweep` returns, also as
            a pandas table.
        x: the varied setting to put along x instead.
        y: "error_rate", on a logarithmic axis where a point with no errors is an upper limit; or
            "success", in per cent.
    """
    as_errors = one_of("y", y, ("error_rate", "success")) == "error_rate"
    table = read_study(study)
    along, curves, panels, fixed = lay_out(table, x)
    series: dict[tuple[Key, Key], list[Point]] = defaultdict(list)
    for point in table.points:
        series[panels.key(point), curves.key(point)].append(point)

    figure, grid, columns = _panels(len(panels.keys))
    styles, places = _styles(curves), _places(along)
    for axes, panel in zip(grid, panels.keys, strict=True):
        axes.set_yscale("log" if as_errors else "linear")
        for index, curve in enumerate(curves.keys):
            if points := sorted(series[panel, curve], key=lambda each: places[along.key(each)]):
                at = np.array([places[along.key(point)] for point in points])
                if not along.is_numeric:  # Side by side, so that none hides another.
                    at = at + 0.5 * ((index + 0.5) / len(curves.keys) - 0.5)
                style = styles[curve] | {"label": values_text(curve)}
                _draw_curve(axes, at, points, style, as_errors, joined=along.is_numeric)
        _mark_x(axes, along)
        axes.set_title(panels.describe(panel), loc="left", fontsize="medium", parse_math=False)
        axes.grid(alpha=0.3)
    for axes in grid[::columns]:
        axes.set_ylabel("Error rate (share of slots)" if as_errors else "Success (% of slots)")
    if as_errors:
        _limit_errors(grid[0], table.points)
    if fixed.names:
        figure.suptitle(fixed.describe(fixed.keys[0]), parse_math=False)
    _add_legend(grid[columns - 1], curves, styles, table.points, as_errors)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes], int]:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width, height = (5.8, 4.4) if count == 1 else (3.6, 3.4)
    figure = Figure(figsize=(width * columns + 2.2, height * rows), dpi=120, layout="constrained")
    grid = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for unused in grid[count:]:
        unused.remove()
    for axes in grid[1:count]:
        axes.sharex(grid[0])
    return figure, grid[:count], columns


def _styles(curves: Dimension) -> dict[Key, dict[str, Any]]:
    count = len(curves.keys)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count))
    colors = _COLORS if count <= len(_COLORS) else list(map(tuple, shades))
    return {
        key: {"color": colors[n], "marker": _MARKERS[n % len(_MARKERS)], "markersize": 4.5}
        for n, key in enumerate(curves.keys)
    }


def _places(along: Dimension) -> dict[Key, float]:
    is_numeric = along.is_numeric
    return {key: float(key[0] if is_numeric else n) for n, key in enumerate(along.keys)}


def _draw_curve(
    axes: Axes,
    at: Array,
    points: Sequence[Point],
    style: dict[str, Any],
    as_errors: bool,
    joined: bool,
) -> None:
    rates = np.array([(p.rate, p.low, p.high, p.theory) for p in points], float).T
    value, low, high, theory = rates if as_errors else 100 * (1 - rates[[0, 2, 1, 3]])
    color = style["color"]
    is_limit = (value == 0) & as_errors
    if as_errors:
        theory[theory < _LEAST_THEORY] = np.nan
    if is_limit.any():
        top = high[is_limit]
        axes.errorbar(at[is_limit], top, (1 - _ARROW) * top, fmt="_", color=color, uplims=True)
    if not is_limit.all():
        reach = np.array([value - low, high - value])[:, ~is_limit]
        bars: dict[str, Any] = {"linestyle": "none", "capsize": 2.5, "elinewidth": 1, "zorder": 3}
        axes.errorbar(at[~is_limit], value[~is_limit], reach, **bars, **style)
    known = np.isfinite(theory)
    if joined and known.any():
        axes.plot(at, theory, color=color, linewidth=1.2, gid="theory")
    if joined and not known[~is_limit].all():
        # Where there is no theory to follow, this leads the eye.
        axes.plot(at, np.where(is_limit, np.nan, value), ":", color=color, linewidth=0.9)
    beside = np.pad(known, 1)
    if (alone := known & ~((beside[:-2] | beside[2:]) & joined)).any():
        axes.plot(at[alone], theory[alone], "_", color=color, markersize=18, gid="theory")


def _mark_x(axes: Axes, along: Dimension) -> None:
    at, texts = list(_places(along).values()), [values_text(key) for key in along.keys]
    axes.set_xlabel(along.label, parse_math=False)
    step = math.ceil(len(at) / _MOST_TICKS)
    if not along.is_numeric:
        axes.set_xlim(-0.5, len(at) - 0.5)
        step = math.ceil(len(at) / (3 * _MOST_TICKS))
    elif is_logarithmic(along.names[0], at):
        if at[0] == 0:
            axes.set_xscale("symlog", linthresh=at[1], linscale=0.5)
        else:
            axes.set_xscale("log")
        # Powers of ten would leave values such as 1, 2, 4, 8 nearly unmarked.
        if len(along.names) == 1 and (step > 1 or max(map(len, texts)) > 5):
            return
    elif len(along.names) == 1 and len(at) > 1:
        whole = all(value.is_integer() for value in at)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
        return
    texts = texts[::step]
    is_crowded = max(map(len, texts)) * len(texts) > 50
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
    axes.set_xticks(at[::step], texts, parse_math=False, **slant)
    axes.xaxis.set_minor_locator(NullLocator())


def _limit_errors(axes: Axes, points: Sequence[Point]) -> None:
    """Show what was measured, and the theory down to a hundredth of that."""
    least = min(point.low or _ARROW * (point.rate or point.high) for point in points)
    theory = [p.theory for p in points if p.theory and p.theory >= _LEAST_THEORY]
    bottom = max(min([least, *theory]), least / 100)
    top = max([*(point.high for point in points), *theory])
    margin = max((top / bottom) ** 0.06, 1.02)
    axes.set_ylim(bottom / margin, top * margin)


def _add_legend(
    axes: Axes,
    curves: Dimension,
    styles: dict[Key, dict[str, Any]],
    points: Sequence[Point],
    as_errors: bool,
) -> None:
    keys = curves.keys if curves.names else []
    if curves.is_numeric and len(keys) > _MOST_IN_LEGEND:  # The shades give those in between.
        keys = [keys[n] for n in np.linspace(0, len(keys) - 1, _MOST_IN_LEGEND).round().astype(int)]
    entries: list[tuple[str, dict[str, Any]]]
    entries = [(values_text(key), styles[key] | {"linestyle": "none"}) for key in keys]
    grey: dict[str, Any] = {"color": "#555555" if keys else _COLORS[0]}
    if not as_errors or any(point.rate for point in points):
        entries.append(("simulated, with\n95 % interval", grey | {"marker": "|", "ls": "none"}))
    if as_errors and not all(point.rate for point in points):
        entries.append(("no errors:\nupper limit", grey | {"marker": "v", "ls": "none"}))
    if any(point.theory is not None for point in points):
        entries.append(("theory", grey))
    legend = axes.legend(
        [Line2D([], [], **style) for _, style in entries],
        ["-"] * len(entries),  # Matplotlib would drop a name that begins with an underscore.
        title=curves.label.replace("; ", ";\n") or None,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        ncols=math.ceil(len(entries) / (_MOST_IN_LEGEND + 3)),
        frameon=False,
        fontsize="small",
        alignment="left",
    )
    legend.get_title().set_parse_math(False)
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
