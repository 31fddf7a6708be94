"""Looking for a frame's sync burst, at any time and carrier."""

import math

from ...blocks.bursts.preamble import PreambleSearch
from ...runtime.arrays import Array, read_only
from . import frame
from .sampler import read_symbols, without_dc

# In symbol rates. The search scores a burst at this offset about 0.6, and noise under 0.3.
MAX_CARRIER_OFFSET = 0.08
_THRESHOLD = 0.45
# The hunt takes DC as the mean over this many symbols, in which the sync burst has next to none.
_DC_BLOCK = 32


class Hunter:
    """Tries every half symbol. `carrier` is where the signal should be, in radians a sample."""

    def __init__(self, sps: float, bank: Array, carrier: float) -> None:
        self._bank, self._lock = bank, (sps, carrier, 0j)
        self._search = PreambleSearch(frame.SYNC_SYMBOLS, _THRESHOLD, MAX_CARRIER_OFFSET)

    def find(self, x: Array, time: float, stride: int) -> tuple[float, float] | None:
        """Return the first burst within `stride` symbols of `time`: how many, and its carrier."""
        sps, carrier, _ = self._lock
        x = read_only(without_dc(x, round(_DC_BLOCK * sps)))
        # A little past the stride, so that a peak on its edge is seen whole.
        count = stride + 2 + frame.SYNC - 1
        middle = time + (count - 1) / 2 * sps
        hits: list[tuple[float, ...]] = []
        for late in (0, 0.5):
            symbols = read_symbols(x, self._bank, middle + late * sps, count, self._lock)
            places, *rest = self._search(symbols)
            hits += zip((places + late).tolist(), *rest, strict=True)
        if not hits or (earliest := min(hits)[0]) >= stride:
            return None
        place, _, offset = max((h for h in hits if h[0] < earliest + 2), key=lambda h: h[1])
        return place, carrier + 2 * math.pi * float(offset) / sps
