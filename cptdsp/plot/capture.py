"""Power over time, spectrum and spectrogram of a capture, from one pass in bounded memory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from ..captures.errors import CaptureError, warn
from ..captures.recording import Capture
from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.model.parameters import one_of, whole
from .annotations import draw_marks, marks, printable
from .figure import Figure

VIEWS = ("power", "spectrogram", "spectrum")
_MOST_COLUMNS = 1024
_MOST_ROWS = 1024
_LARGEST_FFT = 1 << 16
_RANGE_DB = 120
# Larger values would overflow a float32 power, and come only from reading the wrong type.
_LARGEST_VALUE = 1e15
_MEAN, _PEAK = "#0061a8", "#b9cfe3"


def capture_figure(
    source: Capture,
    *,
    views: Sequence[str] = VIEWS,
    fft_size: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Figure:
    """Draw a capture of any length. Every sample counts, so even one short burst shows.

    Levels are in dB relative to full scale: a complex tone of amplitude 1 is at 0 dB in each
    view. Spectra use a Hann window and frames that overlap by half. Annotations are boxes.

    Args:
        source: the capture, with one channel chosen if it has several.
        views: any of "power", "spectrogram" and "spectrum", from top to bottom.
        fft_size: by default 1024, or less for a short capture.
        progress: called with the count of samples read so far.
    """
    views = [one_of("view", view, VIEWS) for view in ([views] if isinstance(views, str) else views)]
    if not views:
        raise ParameterError(f"give at least one view of {', '.join(VIEWS)}")
    if source.outputs[0].shape:
        raise ParameterError(f"{source.path} has {source.info.channels} channels; choose one")
    if source.length is None and not source.blocking:
        raise ParameterError("a repeating source has no end; leave out repeat to draw it")
    if fft_size is None:
        fft_size = 2 ** int(np.clip(np.log2(source.length or 1e9) / 2 + 2, 3, 10))
    survey = _Survey(whole("fft_size", fft_size, 8, _LARGEST_FFT), set(views) != {"power"})
    for chunk in source.chunks():
        survey.add(chunk)
        if progress is not None:
            progress(survey.samples)
    if not survey.samples:
        raise CaptureError(f"{source.path} gave no samples, so there is nothing to draw")
    survey.finish()
    if survey.unusable:
        warn(f"{survey.unusable:,} samples are NaN or absurdly large, and are drawn as 0")

    heights = [3.6 if view == "spectrogram" else 2.4 for view in views]
    figure = Figure(figsize=(10, sum(heights) + 0.8), dpi=120, layout="constrained")
    panels = figure.subplots(len(views), squeeze=False, height_ratios=heights)[:, 0]
    drawing = _Drawing(source, survey)
    for view, axes in zip(views, panels, strict=True):
        getattr(drawing, view)(axes)
    name = "standard input" if str(source.path) == "-" else source.path.name
    figure.suptitle(printable(name), parse_math=False)
    return figure


class _Columns:
    """Folds an endless run of rows into a bounded number, merging neighbours when they fill up.

    Attributes:
        span: how many rows each column stands for. The last may have fewer.
    """

    def __init__(self, merge: np.ufunc, width: int) -> None:
        self._merge = merge
        self._columns = np.zeros((_MOST_COLUMNS, width))
        self._rows = 0
        self.span = 1

    def add(self, rows: Array) -> None:
        while self._rows + len(rows) > self.span * _MOST_COLUMNS:
            merged = self._merge(self._columns[0::2], self._columns[1::2])
            self._columns[: len(merged)], self._columns[len(merged) :] = merged, 0
            self.span *= 2
        first, filled = divmod(self._rows, self.span)
        for column, start in enumerate(range(-filled, len(rows), self.span), first):
            part = self._merge.reduce(rows[max(start, 0) : start + self.span], dtype=np.float64)
            self._columns[column] = self._merge(self._columns[column], part)
        self._rows += len(rows)

    @property
    def edges(self) -> Array:
        return np.append(np.arange(0, self._rows, self.span), self._rows)

    @property
    def values(self) -> Array:
        """Means, where rows are added; otherwise what the merging left."""
        counts = np.diff(self.edges)[:, None]
        return self._columns[: len(counts)] / (counts if self._merge is np.add else 1)


class _Survey:
    """What the views show, gathered chunk by chunk."""

    def __init__(self, fft_size: int, with_spectra: bool) -> None:
        self.fft_size, self.hop, self._with_spectra = fft_size, fft_size // 2, with_spectra
        self.samples = self.unusable = self.frames = 0
        self.mean_power, self.peak_power = _Columns(np.add, 1), _Columns(np.maximum, 1)
        self.spectrum_sum, self.spectrum_peak = np.zeros(fft_size), np.zeros(fft_size)
        # A picture has fewer rows than a long FFT has bins; each shows the strongest of its bins.
        self.row_starts = np.arange(0, fft_size, -(-fft_size // _MOST_ROWS))
        self.spectrogram = _Columns(np.add, len(self.row_starts))
        self._window = _hann(fft_size)
        self._held = np.empty(0, np.complex64)

    def add(self, chunk: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            power = np.square(chunk.real) + np.square(chunk.imag)
        if not power.max() < _LARGEST_VALUE**2:
            usable = power < _LARGEST_VALUE**2
            self.unusable += len(chunk) - int(usable.sum())
            chunk, power = np.where(usable, chunk, 0), np.where(usable, power, 0)
        self.samples += len(chunk)
        self.mean_power.add(power[:, None])
        self.peak_power.add(power[:, None])
        if self._with_spectra:
            self._held = np.concatenate([self._held, chunk])
            if len(self._held) >= self.fft_size:
                frames = sliding_window_view(self._held, self.fft_size)[:: self.hop]
                self._add_frames(frames * self._window)
                self._held = self._held[len(frames) * self.hop :]

    def finish(self) -> None:
        if self._with_spectra and not self.frames:
            self._add_frames((self._held * _hann(len(self._held)))[None])

    def _add_frames(self, frames: Array) -> None:
        spectra = scipy.fft.fft(frames, self.fft_size, overwrite_x=True)
        power = np.fft.fftshift(np.square(spectra.real) + np.square(spectra.imag), axes=1)
        self.frames += len(power)
        self.spectrum_sum += power.sum(axis=0)
        np.maximum(self.spectrum_peak, power.max(axis=0), out=self.spectrum_peak)
        if len(self.row_starts) < self.fft_size:
            power = np.maximum.reduceat(power, self.row_starts, axis=1)
        self.spectrogram.add(power)


def _hann(size: int) -> Array:
    """Return the window, scaled so that a tone keeps its amplitude."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return (window / window.sum()).astype(np.float32)


def _decibels(power: Array) -> Array:
    return 10 * np.log10(np.maximum(power, (power.max() or 1.0) * 10 ** (-_RANGE_DB / 10)))


def _unit(largest: float, units: dict[str, float]) -> tuple[str, float]:
    """Return the first of the falling units in which `largest` is at least 1, or the last."""
    return next((unit for unit in units.items() if largest >= unit[1]), [*units.items()][-1])


class _Drawing:
    """The views, one method each, with the axes' units worked out once."""

    def __init__(self, source: Capture, survey: _Survey) -> None:
        self.survey, self.start = survey, source.start
        rates, centers = (
            {tag.value for tag in source.tags if tag.key == key} for key in ("rx_rate", "rx_freq")
        )
        if not any(tag.key == "rx_freq" and tag.offset == 0 for tag in source.tags):
            centers = set()
        # A rate or a frequency that changes cannot label one axis.
        rate = rates.pop() if len(rates) == 1 else None
        center = centers.pop() if len(centers) == 1 and source.info.is_complex else 0.0
        self.time_label, self.time_step = "Sample", 1.0
        self.frequency_label, self.center, self.bandwidth = (
            "Frequency (cycles per sample)",
            0.0,
            1.0,
        )
        if rate:
            duration_s = (self.start + survey.samples) / rate
            name, size = _unit(duration_s, {"s": 1, "ms": 1e-3, "µs": 1e-6})
            self.time_label, self.time_step = f"Time ({name})", 1 / rate / size
            name, size = _unit(abs(center) + rate / 2, {"MHz": 1e6, "kHz": 1e3, "Hz": 1})
            relative = source.info.is_complex and not center
            self.frequency_label = f"Frequency{' from the centre' * relative} ({name})"
            self.center, self.bandwidth = center / size, rate / size
        # The spectrum of real samples is symmetric.
        lowest = self.center - self.bandwidth / 2 * source.info.is_complex
        self.band = lowest, self.center + self.bandwidth / 2
        self.marks = marks(source.tags, self._time, rate and self.bandwidth / rate)

    def _time(self, samples: Any) -> Any:
        return (self.start + samples) * self.time_step

    def _frequency(self, bins: Array) -> Array:
        size = self.survey.fft_size
        return self.center + (bins - size // 2) / size * self.bandwidth

    def _lines(self, axes: Axes, x: Array, mean: Array, peak: Array) -> None:
        peak_db, mean_db = _decibels(np.stack([peak, mean]))
        axes.plot(x, peak_db, color=_PEAK, linewidth=0.9, label="peak")
        axes.plot(x, mean_db, color=_MEAN, linewidth=0.9, label="mean", marker="." * (len(x) < 50))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.grid(alpha=0.3)

    def power(self, axes: Axes) -> None:
        survey, edges = self.survey, self.survey.mean_power.edges
        times = self._time((edges[:-1] + edges[1:]) / 2)
        self._lines(axes, times, survey.mean_power.values[:, 0], survey.peak_power.values[:, 0])
        axes.set(xlabel=self.time_label, ylabel="Power (dBFS)", xlim=self._time(edges[[0, -1]]))
        draw_marks(axes, self.marks, has_frequency=False)

    def spectrum(self, axes: Axes) -> None:
        survey = self.survey
        frequencies = self._frequency(np.arange(survey.fft_size))
        self._lines(axes, frequencies, survey.spectrum_sum / survey.frames, survey.spectrum_peak)
        axes.set(xlabel=self.frequency_label, ylabel="Power in a bin (dBFS)", xlim=self.band)

    def spectrogram(self, axes: Axes) -> None:
        survey, columns = self.survey, self.survey.spectrogram
        levels = _decibels(columns.values.T)
        first = survey.hop / 2  # A frame stands for the samples around its middle.
        times = self._time(first + np.array([0, levels.shape[1] * columns.span * survey.hop]))
        top = len(survey.row_starts) * survey.row_starts[1]
        image = axes.imshow(
            levels,
            extent=(*times, *self._frequency(np.array([0, top]) - 0.5)),
            origin="lower",
            aspect="auto",
            vmin=min(np.percentile(levels, 10), levels.max() - 10),
        )
        axes.set(xlabel=self.time_label, ylabel=self.frequency_label, ylim=self.band)
        axes.set_xlim(self._time(0), self._time(survey.samples))
        axes.ticklabel_format(useOffset=False)
        draw_marks(axes, self.marks, has_frequency=True)
        axes.figure.colorbar(image, ax=axes, label="Power in a bin (dBFS)", pad=0.01)
