"""The highest power that each bin of a spectrum has had."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.arrays import Array
from .scope_views import hann

# Frames are transformed about this many items at a time, which stay in the cache.
_BATCH_ITEMS = 1 << 16


class MaxHold:
    """Transforms every frame. They overlap by half, so no burst hides at a window's edge.

    Attributes:
        powers: from the lowest frequency up; None before the first whole frame.
    """

    def __init__(self, size: int) -> None:
        self._window = hann(size).astype(np.float32)
        self._rest: Array = np.zeros(0, np.complex64)
        self.powers: Array | None = None

    def add(self, items: Array) -> None:
        import scipy.fft

        size, hop = len(self._window), len(self._window) // 2
        with np.errstate(all="ignore"):
            items = self._rest = np.concatenate([self._rest, items], dtype=np.complex64)
            if len(items) < size:
                return
            frames, batch = sliding_window_view(items, size)[::hop], _BATCH_ITEMS // size + 1
            peaks = np.zeros(size, np.float32)
            for start in range(0, len(frames), batch):
                spectra = scipy.fft.fft(
                    frames[start : start + batch] * self._window, overwrite_x=True
                )
                # A frame with a NaN or an infinity is passed over, or it would be held for good.
                levels = np.abs(spectra)
                levels[~np.isfinite(levels.max(axis=1))] = 0
                np.maximum(peaks, levels.max(axis=0), out=peaks)
        powers = np.fft.fftshift(peaks).astype(float) ** 2
        self.powers = powers if self.powers is None else np.maximum(self.powers, powers)
        self._rest = items[len(frames) * hop :].copy()
