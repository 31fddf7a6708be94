"""Counting a stream's values in bounded memory, with the same result for any chunks."""

import math

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel

_MOST_COUNTED = 10_000_000
# Past this, the edges of the bins would overflow.
_LARGEST = 1e300
# No bin is narrower than a millionth or so of the largest value, nor than 2 to this power.
_FINEST_BITS, _LEAST_EXPONENT = 20, -200


@kernel
def _count(k: Array, counts: Array) -> int:
    invalid = 0
    for slot in range(len(k)):
        if 0 <= k[slot] < len(counts):
            counts[k[slot]] += 1
        else:
            invalid += 1
    return invalid


class WholeTally:
    """A bin for each whole number from 0 up.

    Attributes:
        state: the counts, in a column for each trace; the first bin's lower edge, and the bins'
            width. It is replaced whole, so another thread can read it.
        left_out: the values that have no bin.
    """

    def __init__(self, traces: int) -> None:
        self.state: tuple[Array, float, float] = np.zeros((0, traces), np.int64), -0.5, 1.0
        self.left_out = 0

    def add(self, traces: tuple[Array, ...]) -> None:
        counts = self.state[0]
        largest = min(max(int(items.max()) for items in traces), _MOST_COUNTED)
        if largest >= len(counts):
            counts = np.asfortranarray(np.pad(counts, ((0, largest + 1 - len(counts)), (0, 0))))
        for column, items in zip(counts.T, traces, strict=True):
            self.left_out += _count(items if items.dtype == np.int32 else items.astype(int), column)
        self.state = counts, -0.5, 1.0


class RealTally:
    """Equal bins between `limits`; or with none, bins that merge in pairs as the values spread.

    Those are a power of two wide and have an edge at 0, so that merging them is exact. The
    attributes are as for `WholeTally`.
    """

    def __init__(self, traces: int, bins: int, limits: tuple[float, float] | None) -> None:
        self._bins, self._limits = bins, limits
        self._low, self._high = math.inf, -math.inf
        self._exponent, self._first = _LEAST_EXPONENT, 0
        low, high = limits or (0.0, 1.0)
        self.state = np.zeros((bins if limits else 0, traces), np.int64), low, (high - low) / bins
        self.left_out = 0

    def add(self, traces: tuple[Array, ...]) -> None:
        values = [items.astype(float) for items in traces]
        values = [each[np.abs(each) <= _LARGEST] for each in values]
        if self._limits:
            counts, low, width = self.state
            new = [np.histogram(each, self._bins, self._limits)[0] for each in values]
        else:
            counts, low, width = self._widened(np.concatenate(values))
            bins = (np.floor(each / width).astype(np.int64) - self._first for each in values)
            new = [np.bincount(each.clip(0), minlength=len(counts)) for each in bins]
        self.left_out += sum(map(len, traces)) - int(np.sum(new))
        self.state = counts + np.transpose(new), low, width

    def _widened(self, values: Array) -> tuple[Array, float, float]:
        if not len(values):
            return self.state
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        largest, exponent = max(-self._low, self._high), self._exponent
        if largest:
            exponent = max(exponent, math.frexp(largest)[1] - _FINEST_BITS)
        while True:
            width = math.ldexp(1, exponent)
            first, last = math.floor(self._low / width), math.floor(self._high / width)
            if last - first < self._bins:
                break
            exponent += 1
        old = self.state[0]
        counts = np.zeros((last - first + 1, old.shape[1]), np.int64)
        merged = (self._first + np.arange(len(old))) >> min(exponent - self._exponent, 62)
        np.add.at(counts, (merged - first).clip(0), old)
        self._exponent, self._first = exponent, first
        return counts, first * width, width
