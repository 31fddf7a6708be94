"""How each scope draws what it has kept. The same code serves window, notebook and picture file."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE_INCHES = (6.4, 4.0)
_RANGE_DB = 100


class View(NamedTuple):
    """All that a drawing needs besides the items, which have a column for each trace.

    Attributes:
        first: the index in the stream of the first item kept; in a histogram, the items left out.
        size: the length of one FFT.
        every: one FFT frame of this many was kept.
        names: of the traces, if they have any.
        kinds: NumPy's letter for each trace's own kind of number, as the columns share a type.
        trigger: the index in the stream of the item at which the trigger fired.
        held: for each trace, the highest power so far in each bin.
        bins: a histogram's lowest edge, and the width of its bins.
        note: goes in a corner.
    """

    kind: str
    title: str
    first: int = 0
    sample_rate: float | None = None
    center_frequency: float | None = None
    size: int = 0
    every: int = 1
    names: Sequence[str] = ()
    kinds: str = ""
    limits: tuple[float, float] | None = None
    trigger: int | None = None
    held: Sequence[Sequence[float]] = ()
    bins: tuple[float, float] = (-0.5, 1.0)
    note: str = ""


Snapshot = tuple[View, Array]
# What a drawing returns: a name for each line, which may be empty.
Legend = dict[Any, str]


def figure_of(view: View, items: Array) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=SIZE_INCHES, layout="constrained")
    draw(figure, view, items)
    return figure


def draw(figure: "Figure", view: View, items: Array) -> None:
    figure.clear()
    axes = figure.subplots()
    axes.set_title(view.title, parse_math=False)
    if len(items) < max(view.size, 1):
        text = view.note or "too few items yet"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        return
    with np.errstate(all="ignore"):
        legend = _DRAWINGS[view.kind](axes, view, items)
    if view.note:
        axes.text(0.01, 0.98, view.note, va="top", color="C3", transform=axes.transAxes)
    if names := {artist: name.strip() for artist, name in legend.items() if name}:
        _add_legend(axes, names)


def _add_legend(axes: "Axes", names: Legend) -> None:
    # The texts are set afterwards, or Matplotlib would hide a name that begins with "_".
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "frameon": False,
        "borderpad": 0,
    }
    legend = axes.legend(list(names), ["-"] * len(names), fontsize="small", **place)
    for text, name in zip(legend.get_texts(), names.values(), strict=True):
        text.set(text=name, parse_math=False)


def _traces(view: View, items: Array) -> Iterator[tuple[str, str, Array]]:
    """Yield each trace's name, kind of number, and items."""
    for name, kind, column in zip(view.names or [""], view.kinds, items.T, strict=True):
        yield name, kind, column if kind == "c" else column.real


def _steady_limits(items: Array) -> tuple[float, float]:
    """Return round limits for I and Q, so that a live axis seldom moves."""
    parts = np.array([items.real, items.imag], float)
    parts = parts[np.isfinite(parts)]
    peak = 1.02 * abs(parts).max(initial=0) or 1.0
    decade = 10.0 ** math.floor(math.log10(peak))
    top = next(step * decade for step in (1, 1.5, 2, 3, 5, 7, 10) if step * decade >= peak)
    return (-top if parts.min(initial=0) < -0.15 * top else -0.15 * top), top


def _time(axes: "Axes", view: View, items: Array) -> Legend:
    rate, legend = view.sample_rate or 1, {}
    origin = view.first if view.trigger is None else view.trigger
    time = (np.arange(len(items)) + (view.first - origin)) / rate
    for name, kind, trace in _traces(view, items):
        style = "default" if kind in "fc" else "steps-mid"
        parts = {f"{name} I": trace.real, f"{name} Q": trace.imag} if kind == "c" else {name: trace}
        for label, part in parts.items():
            legend[axes.plot(time, part, linewidth=1, drawstyle=style)[0]] = label
    after = "after" if view.trigger is None else "after the trigger at"
    label = (
        f"seconds {after} {origin / rate:.6f} s"
        if view.sample_rate
        else f"items {after} {origin:,}"
    )
    if view.trigger is not None:
        axes.axvline(0, color="0.4", linewidth=0.8, linestyle=":")
    axes.set(xlabel=label, ylabel="value", ylim=view.limits or _steady_limits(items))
    axes.ticklabel_format(axis="x", scilimits=(-3, 6))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    return legend


def hann(size: int) -> Array:
    """Return the window with which a tone of amplitude 1 peaks at 1."""
    window = np.hanning(size + 1)[:-1]
    return window / window.sum()


def _frame_powers(items: Array, size: int) -> Array:
    frames = np.nan_to_num(items[: len(items) // size * size], posinf=0, neginf=0)
    spectra = np.fft.fft(frames.reshape(-1, size) * hann(size))
    return np.abs(np.fft.fftshift(spectra, axes=1)) ** 2


def _decibels(power: Array) -> tuple[Array, float, float]:
    """Return the levels, and limits for them in steps of 10 dB."""
    levels = 10 * np.log10(np.maximum(power, 1e-60))
    top = 10 * math.ceil(levels.max() / 10 + 0.2)
    return levels, max(10 * math.floor(np.percentile(levels, 10) / 10 - 0.3), top - _RANGE_DB), top


def _frequencies(axes: "Axes", view: View) -> Array:
    cycles = np.fft.fftshift(np.fft.fftfreq(view.size))
    if not view.sample_rate:
        axes.set_xlabel("frequency (cycles/sample)")
        return cycles
    hertz = cycles * view.sample_rate + (view.center_frequency or 0)
    power = min(max(int(math.log10(abs(hertz).max()) // 3), 0), 2)
    axes.set_xlabel(f"frequency ({('', 'k', 'M')[power]}Hz)")
    axes.ticklabel_format(axis="x", useOffset=False)
    return hertz / 1000**power


def _spectrum(axes: "Axes", view: View, items: Array) -> Legend:
    means = [_frame_powers(trace, view.size).mean(axis=0) for trace in items.T]
    levels, bottoms, tops = zip(*map(_decibels, np.array([*means, *view.held])), strict=True)
    bottom, top = max(min(bottoms), max(tops) - _RANGE_DB), max(tops)
    frequencies, names, legend = _frequencies(axes, view), view.names or [""], {}
    for number, name in enumerate(names):
        style: dict[str, Any] = {"color": f"C{number}", "linewidth": 1}
        legend[axes.plot(frequencies, levels[number], **style)[0]] = name or "mean" * bool(
            view.held
        )
        if view.held:
            held = levels[len(names) + number]
            legend[axes.plot(frequencies, held, alpha=0.45, **style)[0]] = f"{name} max"
    axes.set(ylabel="power in a bin (dB)", ylim=view.limits or (bottom, top))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    return legend


def _waterfall(axes: "Axes", view: View, items: Array) -> Legend:
    levels, bottom, top = _decibels(_frame_powers(items[:, 0], view.size))
    bottom, top = view.limits or (bottom, top)
    frequencies = _frequencies(axes, view)
    half_bin = (frequencies[1] - frequencies[0]) / 2
    span = np.array([0, len(levels) * view.size * view.every])
    start, end = (view.first + span) / (view.sample_rate or 1)
    extent = (frequencies[0] - half_bin, frequencies[-1] + half_bin, start, end)
    image = axes.imshow(levels, aspect="auto", origin="lower", extent=extent, vmin=bottom, vmax=top)
    axes.set_ylabel("time (s)" if view.sample_rate else "item")
    axes.figure.colorbar(image, ax=axes, label="power in a bin (dB)")
    return {}


def _constellation(axes: "Axes", view: View, items: Array) -> Legend:
    low, high = view.limits or _steady_limits(items)
    # Points that lie along the positive I axis, as a coherent scheme's do, get a wide view.
    is_flat = not view.limits and not (abs(items.imag) > high / 3).any() and low > -high
    q_limits = (-high / 3, high / 3) if is_flat else (low, high)
    axes.set(xlabel="I", ylabel="Q", xlim=(low, high), ylim=q_limits, aspect="equal")
    axes.grid(alpha=0.3)
    return {
        axes.plot(trace.real, trace.imag, ".", markersize=3, alpha=0.5)[0]: name
        for name, _, trace in _traces(view, items)
    }


def _bars(axes: "Axes", view: View, counts: Array, low: float) -> Legend:
    edges = low + view.bins[1] * np.arange(len(counts) + 1)
    shares, alpha = counts / counts.sum(axis=0).clip(1), 1 if counts.shape[1] == 1 else 0.55
    bars = [axes.stairs(column, edges, fill=True, alpha=alpha) for column in shares.T]
    axes.set_xlim(view.limits)
    axes.grid(axis="y", alpha=0.3)
    return dict(zip(bars, view.names or [""], strict=True))


def _counts(axes: "Axes", view: View, counts: Array) -> Legend:
    low = max(np.flatnonzero(counts.any(axis=1))[0] - 1, 0)
    invalid = f", {view.first:,} invalid" if view.first else ""
    slots = counts.sum(axis=0).max()
    axes.set(xlabel=f"K ({slots:,} slots{invalid})", ylabel="share of the slots")
    axes.locator_params(axis="x", integer=True)
    return _bars(axes, view, np.pad(counts[low:], ((0, 1), (0, 0))), low - 0.5)


def _histogram(axes: "Axes", view: View, counts: Array) -> Legend:
    left_out = f", {view.first:,} more outside or not finite" if view.first else ""
    items = counts.sum(axis=0).max()
    axes.set(xlabel=f"value ({items:,} items{left_out})", ylabel="share of the items")
    return _bars(axes, view, counts, view.bins[0])


_DRAWINGS: dict[str, Callable[..., Legend]] = {
    "time": _time,
    "spectrum": _spectrum,
    "waterfall": _waterfall,
    "constellation": _constellation,
    "counts": _counts,
    "histogram": _histogram,
}
