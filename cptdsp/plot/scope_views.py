"""How each scope draws what it has kept. The same code serves the window and the picture file."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE_INCHES = (6.4, 4.0)
_RANGE_DB = 100


class View(NamedTuple):
    """All that a drawing needs besides the items.

    Attributes:
        first: the index in the stream of the first item kept; in a histogram, the invalid slots.
        size: the length of one FFT.
        every: one FFT frame of this many was kept.
    """

    kind: str
    title: str
    first: int = 0
    sample_rate: float | None = None
    center_frequency: float | None = None
    size: int = 0
    every: int = 1


def draw(figure: "Figure", view: View, items: Array) -> None:
    figure.clear()
    axes = figure.subplots()
    axes.set_title(view.title, parse_math=False)
    if len(items) < max(view.size, 1):
        axes.text(0.5, 0.5, "too few items yet", ha="center", transform=axes.transAxes)
        return
    with np.errstate(all="ignore"):
        _DRAWINGS[view.kind](axes, view, items)


def _steady_limits(items: Array) -> tuple[float, float]:
    """Return round limits for I and Q, so that a live axis seldom moves."""
    parts = np.array([items.real, items.imag], float)
    parts = parts[np.isfinite(parts)]
    peak = 1.02 * abs(parts).max(initial=0) or 1.0
    decade = 10.0 ** math.floor(math.log10(peak))
    top = next(step * decade for step in (1, 1.5, 2, 3, 5, 7, 10) if step * decade >= peak)
    return (-top if parts.min(initial=0) < -0.15 * top else -0.15 * top), top


def _time(axes: "Axes", view: View, items: Array) -> None:
    rate = view.sample_rate or 1
    time = np.arange(len(items)) / rate
    if np.iscomplexobj(items):
        axes.plot(time, items.real, linewidth=1, label="I")
        axes.plot(time, items.imag, linewidth=1, label="Q")
        axes.legend(loc="upper right", ncols=2)
    else:
        style = "default" if items.dtype.kind == "f" else "steps-mid"
        axes.plot(time, items, linewidth=1, drawstyle=style)
    label = (
        f"seconds after {view.first / rate:.6f} s"
        if view.sample_rate
        else f"items after {view.first:,}"
    )
    axes.set(xlabel=label, ylabel="value", ylim=_steady_limits(items))
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def _frame_powers(items: Array, size: int) -> Array:
    """Return a Hann-windowed spectrum for each frame; a tone of amplitude 1 peaks at 1."""
    window = np.hanning(size + 1)[:-1]
    frames = np.nan_to_num(items[: len(items) // size * size], posinf=0, neginf=0)
    spectra = np.fft.fft(frames.reshape(-1, size) * (window / window.sum()))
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


def _spectrum(axes: "Axes", view: View, items: Array) -> None:
    levels, bottom, top = _decibels(_frame_powers(items, view.size).mean(axis=0))
    axes.plot(_frequencies(axes, view), levels, linewidth=1)
    axes.set(ylabel="power in a bin (dB)", ylim=(bottom, top))
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def _waterfall(axes: "Axes", view: View, items: Array) -> None:
    levels, bottom, top = _decibels(_frame_powers(items, view.size))
    frequencies = _frequencies(axes, view)
    half_bin = (frequencies[1] - frequencies[0]) / 2
    span = np.array([0, len(levels) * view.size * view.every])
    start, end = (view.first + span) / (view.sample_rate or 1)
    extent = (frequencies[0] - half_bin, frequencies[-1] + half_bin, start, end)
    image = axes.imshow(levels, aspect="auto", origin="lower", extent=extent, vmin=bottom, vmax=top)
    axes.set_ylabel("time (s)" if view.sample_rate else "item")
    axes.figure.colorbar(image, ax=axes, label="power in a bin (dB)")


def _constellation(axes: "Axes", view: View, items: Array) -> None:
    low, high = _steady_limits(items)
    # Points that lie along the positive I axis, as a coherent scheme's do, get a wide view.
    is_flat = not (abs(items.imag) > high / 3).any() and low > -high
    q_limits = (-high / 3, high / 3) if is_flat else (low, high)
    axes.plot(items.real, items.imag, ".", markersize=3, alpha=0.5)
    axes.set(xlabel="I", ylabel="Q", xlim=(low, high), ylim=q_limits, aspect="equal")
    axes.grid(alpha=0.3)


def _histogram(axes: "Axes", view: View, counts: Array) -> None:
    seen = np.flatnonzero(counts)
    low, high = max(seen[0] - 1, 0), seen[-1] + 1
    shares = np.append(counts, 0)[low : high + 1] / counts.sum()
    axes.stairs(shares, np.arange(low, high + 2) - 0.5, fill=True)
    invalid = f", {view.first:,} invalid" if view.first else ""
    axes.set(xlabel=f"K ({counts.sum():,} slots{invalid})", ylabel="share of the slots")
    axes.locator_params(axis="x", integer=True)
    axes.grid(axis="y", alpha=0.3)


_DRAWINGS: dict[str, Callable[..., Any]] = {
    "time": _time,
    "spectrum": _spectrum,
    "waterfall": _waterfall,
    "constellation": _constellation,
    "histogram": _histogram,
}
