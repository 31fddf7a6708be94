"""Scope sinks: time, spectrum, waterfall, constellation and histogram.

In a notebook a scope appears in the cell's output. Elsewhere it opens a live window; or, with no
screen, writes a picture named after the block. Given a `path`, it opens no window but writes that
picture when the run ends, and replaces a file only if `overwrite`. `sample_rate` and
`center_frequency`, in Hz, default to the stream's tags.
"""

import os

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import WiringError
from ..runtime.model.parameters import whole
from .scope_base import Limits, SampleScope, Scope, Traces
from .scope_hold import MaxHold
from .scope_tallies import RealTally, WholeTally
from .scope_trigger import Sweep, Trigger
from .scope_views import Snapshot, View

_Path = str | os.PathLike[str] | None
_MOST_SAMPLES = 1 << 22
_USUAL_BINS, _MOST_BINS = 100, 10_000


class TimeScope(SampleScope):
    """Shows the newest `samples` items against time; I and Q, if they are complex.

    Args:
        traces: how many streams to show, at the ports `a`, `b`, …; or a name for each port.
        limits: the lowest and highest value shown. By default they follow the stream.
        trigger: a level, or the key of a tag. The scope then shows the newest whole sweep that
            began where the first trace reached that level, or had that tag.
        trigger_edge: "rising" or "falling".
        trigger_on: "real", "imag" or "magnitude": what is compared with the level.
        pretrigger: the share of a sweep that lies before the trigger.
    """

    def __init__(
        self,
        path: _Path = None,
        *,
        samples: int = 500,
        sample_rate: float | None = None,
        title: str | None = None,
        overwrite: bool = False,
        traces: Traces = 1,
        limits: Limits = None,
        trigger: float | str | None = None,
        trigger_edge: str = "rising",
        trigger_on: str = "real",
        pretrigger: float = 0.1,
    ) -> None:
        super().__init__(path, title, overwrite, traces, limits)
        view = View("time", "", sample_rate=sample_rate)
        self._show(view, whole("samples", samples, 2, _MOST_SAMPLES))
        settings = trigger_edge, trigger_on, pretrigger, self._length
        self._trigger = None if trigger is None else Trigger(trigger, *settings)

    def reset(self) -> None:
        super().reset()
        if self._trigger is not None:
            self._trigger.reset()

    def _keep(self, *traces: Array) -> None:
        earlier, position = self._newest
        super()._keep(*traces)
        if (trigger := self._trigger) is None:
            return
        offset = trigger.find(traces[0], self.input_tags[0], position)
        if offset is not None:
            first, end = trigger.span(offset)
            end = min(end, position + len(traces[0]))
            items = self._columns([*earlier, [each[: end - position] for each in traces]])
            trigger.sweep = Sweep(offset, first, items[first - end :])

    def _snapshot(self) -> Snapshot:
        if self._trigger is not None and (sweep := self._trigger.sweep):
            return self._view_from(sweep.first)._replace(trigger=sweep.offset), sweep.items
        view, items = super()._snapshot()
        return view._replace(note="not triggered" * (self._trigger is not None)), items


class ConstellationScope(SampleScope):
    """Shows the newest `samples` items as points in the complex plane.

    Args:
        traces: as for `TimeScope`.
        limits: the lowest and highest value of both axes.
    """

    def __init__(
        self,
        path: _Path = None,
        *,
        samples: int = 2000,
        title: str | None = None,
        overwrite: bool = False,
        traces: Traces = 1,
        limits: Limits = None,
    ) -> None:
        super().__init__(path, title, overwrite, traces, limits)
        self._show(View("constellation", ""), whole("samples", samples, 1, _MOST_SAMPLES))


class SpectrumScope(SampleScope):
    """Shows the mean power spectrum of the newest `frames` frames; a unit tone peaks at 0 dB.

    Args:
        traces: as for `TimeScope`.
        limits: the lowest and highest level shown, in dB.
        max_hold: also show each bin's highest level in any frame of the run, or since the rate or
            the centre frequency last changed. Every sample is then transformed.
    """

    def __init__(
        self,
        path: _Path = None,
        *,
        fft_size: int = 1024,
        frames: int = 16,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        title: str | None = None,
        overwrite: bool = False,
        traces: Traces = 1,
        limits: Limits = None,
        max_hold: bool = False,
    ) -> None:
        super().__init__(path, title, overwrite, traces, limits)
        size = whole("fft_size", fft_size, 4, _MOST_SAMPLES)
        view = View("spectrum", "", 0, sample_rate, center_frequency, size)
        self._show(view, size * whole("frames", frames, 1, _MOST_SAMPLES // size) + size - 1)
        self._max_hold = max_hold

    def reset(self) -> None:
        super().reset()
        self._tuning: dict[str, object] = {}
        self._begin_holding()

    def _begin_holding(self) -> None:
        self._holds = [MaxHold(self._view.size) for _ in self.inputs if self._max_hold]

    def _keep(self, *traces: Array) -> None:
        start = 0
        for tag in self.input_tags[0]:
            if tag.key in ("rx_rate", "rx_freq") and self._tuning.get(tag.key) != repr(tag.value):
                self._tuning[tag.key], start = repr(tag.value), tag.offset - self.position
                self._begin_holding()
        for hold, items in zip(self._holds, traces, strict=False):
            hold.add(items[start:])
        super()._keep(*traces)

    def _snapshot(self) -> Snapshot:
        view, items = super()._snapshot()
        held = [powers.tolist() for hold in self._holds if (powers := hold.powers) is not None]
        return view._replace(held=held if len(held) == len(self.inputs) else ()), items


class WaterfallScope(SampleScope):
    """Shows the spectra of the newest `frames` frames as rows, keeping one frame in `every`.

    Args:
        limits: the levels at the two ends of the colour scale, in dB.
    """

    def __init__(
        self,
        path: _Path = None,
        *,
        fft_size: int = 512,
        frames: int = 200,
        every: int = 1,
        sample_rate: float | None = None,
        center_frequency: float | None = None,
        title: str | None = None,
        overwrite: bool = False,
        limits: Limits = None,
    ) -> None:
        super().__init__(path, title, overwrite, 1, limits)
        size, every = whole("fft_size", fft_size, 4, _MOST_SAMPLES), whole("every", every, 1)
        view = View("waterfall", "", 0, sample_rate, center_frequency, size, every)
        self._show(view, size * whole("frames", frames, 1, _MOST_SAMPLES // size) + size - 1)

    def _keep(self, *traces: Array) -> None:
        [items], size, period = traces, self._view.size, self._view.size * self._view.every
        if period > size:
            starts = range(-(self.position % period), len(items), period)
            items = np.concatenate([items[max(n, 0) : max(n + size, 0)] for n in starts])
        super()._keep(items)


class HistogramScope(Scope):
    """Shows how often each value has come, over the whole run.

    Whole numbers are taken for K: each has a bin, and negative ones count as invalid. Floats get
    equal bins, and so do whole numbers if `bins` is given.

    Args:
        traces: as for `TimeScope`.
        limits: the lowest and highest value shown. By default they follow the stream.
        bins: how many lie between the limits; by default 100. Without limits it is the most: the
            bins double in width as the values spread.
    """

    def __init__(
        self,
        path: _Path = None,
        *,
        title: str | None = None,
        overwrite: bool = False,
        traces: Traces = 1,
        limits: Limits = None,
        bins: int | None = None,
    ) -> None:
        super().__init__(path, title, overwrite, traces, limits)
        self._bins = None if bins is None else whole("bins", bins, 2, _MOST_BINS)

    def reset(self) -> None:
        super().reset()
        kinds = {np.dtype(port.dtype).kind for port in self.inputs}
        if "c" in kinds:
            raise WiringError(
                f"{self} counts real numbers, but is fed complex ones; "
                "blocks.Real() or blocks.Magnitude() makes them real"
            )
        self._tally: WholeTally | RealTally = WholeTally(len(self.inputs))
        if self._bins or "f" in kinds:
            self._tally = RealTally(len(self.inputs), self._bins or _USUAL_BINS, self._limits)

    def _keep(self, *traces: Array) -> None:
        self._tally.add(traces)

    def _snapshot(self) -> Snapshot:
        (counts, low, width), left_out = self._tally.state, self._tally.left_out
        kind = "counts" if isinstance(self._tally, WholeTally) else "histogram"
        view = View(kind, "", first=left_out, bins=(low, width))
        if not (counts := counts.copy()).any():
            note = f"none of {left_out:,} items has a bin" * bool(left_out)
            view, counts = view._replace(note=note), counts[:0]
        return self._filled_in(view), counts
