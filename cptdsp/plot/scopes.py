"""Scope sinks: time, spectrum, waterfall, constellation, and a histogram of K.

Given a `path`, a scope writes that picture when the run ends, and replaces a file only if
`overwrite`. Given none, it opens a live window; or, with no screen, writes a picture named after
the block. `sample_rate` and `center_frequency`, in Hz, default to the stream's tags.
"""

import os

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel
from ..runtime.model.parameters import whole
from ..runtime.model.ports import Port
from .scope_base import SampleScope, Scope
from .scope_views import View
from .scope_window import Snapshot

_Path = str | os.PathLike[str] | None
_MOST_SAMPLES = 1 << 22
_MOST_COUNTED = 10_000_000


class TimeScope(SampleScope):
    """Shows the newest `samples` items against time; I and Q, if they are complex."""

    def __init__(
        self,
        path: _Path = None,
        *,
        samples: int = 500,
        sample_rate: float | None = None,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        super().__init__(path, title, overwrite)
        view = View("time", "", sample_rate=sample_rate)
        self._show(view, whole("samples", samples, 2, _MOST_SAMPLES))


class ConstellationScope(SampleScope):
    """Shows the newest `samples` items as points in the complex plane."""

    def __init__(
        self,
        path: _Path = None,
        *,
        samples: int = 2000,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        super().__init__(path, title, overwrite)
        self._show(View("constellation", ""), whole("samples", samples, 1, _MOST_SAMPLES))


class SpectrumScope(SampleScope):
    """Shows the mean power spectrum of the newest `frames` frames; a unit tone peaks at 0 dB."""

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
    ) -> None:
        super().__init__(path, title, overwrite)
        size = whole("fft_size", fft_size, 4, _MOST_SAMPLES)
        view = View("spectrum", "", 0, sample_rate, center_frequency, size)
        self._show(view, size * whole("frames", frames, 1, _MOST_SAMPLES // size) + size - 1)


class WaterfallScope(SampleScope):
    """Shows the spectra of the newest `frames` frames as rows, keeping one frame in `every`."""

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
    ) -> None:
        super().__init__(path, title, overwrite)
        size, every = whole("fft_size", fft_size, 4, _MOST_SAMPLES), whole("every", every, 1)
        view = View("waterfall", "", 0, sample_rate, center_frequency, size, every)
        self._show(view, size * whole("frames", frames, 1, _MOST_SAMPLES // size) + size - 1)

    def _keep(self, items: Array) -> None:
        size, period = self._view.size, self._view.size * self._view.every
        if period > size:
            starts = range(-(self.position % period), len(items), period)
            items = np.concatenate([items[max(n, 0) : max(n + size, 0)] for n in starts])
        super()._keep(items)


@kernel
def _count(k: Array, counts: Array) -> int:
    invalid = 0
    for slot in range(len(k)):
        if 0 <= k[slot] < len(counts):
            counts[k[slot]] += 1
        else:
            invalid += 1
    return invalid


class HistogramScope(Scope):
    """Shows how often each K has come on an int32 stream; negative ones count as invalid."""

    inputs = (Port("in", np.int32),)

    def __init__(
        self, path: _Path = None, *, title: str | None = None, overwrite: bool = False
    ) -> None:
        super().__init__(path, title, overwrite)

    def reset(self) -> None:
        self._counts, self._invalid = np.zeros(0, np.int64), 0

    def _keep(self, items: Array) -> None:
        if (longer := min(int(items.max()), _MOST_COUNTED) + 1 - len(self._counts)) > 0:
            self._counts = np.pad(self._counts, (0, longer))
        self._invalid += _count(items, self._counts)

    def _snapshot(self) -> Snapshot:
        view = View("histogram", self._title or str(self), first=self._invalid)
        return view, np.trim_zeros(self._counts.copy(), "b")
