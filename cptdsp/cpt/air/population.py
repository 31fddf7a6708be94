"""Which devices are active, and how strong their paths are."""

import numpy as np
from numpy import int32, int64, uint32, uint64
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_bits
from ...runtime.kernels.simd import equal_lanes, keep_rolled, load_exactly, store_exactly
from ...runtime.kernels.views import to_read
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock, Random
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_DEVICES

_LANES = 16
_RAMP = np.arange(_LANES, dtype=int32)
_MOST_COMPARED = 24


class DeviceSelector(KernelBlock, Random):
    """Picks each slot's K active devices out of Q: all different, and every set as likely.

    It uses Floyd's algorithm, whose cost follows K and not Q.

    >>> chosen = DeviceSelector(3, seed=1)([3, 0, 1])
    >>> sorted(chosen[:3].tolist()), len(chosen)
    ([0, 1, 2], 4)

    Ports: `count` is K for each slot; `out` is a number from 0 to Q − 1 for each active device.
    """

    inputs = (Port("count", np.int32),)
    outputs = (Port("out", np.int32, per="count"),)
    devices: int

    def __init__(self, devices: int, *, seed: int | None = None) -> None:
        self.devices = whole("devices", devices, 1, MAX_DEVICES)
        self.seed = seed

    def arguments(self) -> Arguments:
        return self.key, self.devices

    @kernel
    def kernel(
        position: CountedPosition, key: uint64, devices: int, count: Array, out: Array
    ) -> None:
        most = 0
        for slot in range(len(count)):
            most = max(most, count[slot])
        if most > devices:
            raise ParameterError("a slot has more active devices than there are devices")
        first = position[1]
        bits = np.empty(len(out) // 2 + 1, uint64)
        fill_bits(key, first // 2, bits)
        draws = to_read(bits, uint32)[first % 2 :]
        # Floyd draws a slot's devices below Q − K + 1, Q − K + 2, ... and lastly Q.
        bounds, burst = np.empty(len(out) + _LANES, int32), 0
        for slot in range(len(count)):
            end, ramp = burst + count[slot], load_exactly(_RAMP, 0, _LANES)
            while burst < end:
                keep_rolled()
                store_exactly(bounds, burst, _LANES, ramp + (devices + 1 - (end - burst)))
                burst += _LANES
            burst = end
        for n in range(len(out)):
            out[n] = (uint64(draws[n]) * uint64(uint32(bounds[n]))) >> uint64(32)
        if most <= _MOST_COMPARED:
            _mend_by_comparing(devices, most, bounds, out)
        else:
            _mend_by_hashing(devices, most, bounds, out)


@inline
def _mend_by_comparing(devices: int, most: int, bounds: Array, chosen: Array) -> None:
    """Where a slot has a device already, take the highest that the draw could have given.

    No earlier draw could reach that one. Repeats are rare, so whole vectors are compared with
    those just before them, and only a match is looked into.
    """
    for start in range(0, len(chosen), _LANES):
        suspects = (1 << _LANES) - 1
        if most <= start <= len(chosen) - _LANES:
            here, suspects = load_exactly(chosen, start, _LANES), 0
            for lag in range(1, most):
                keep_rolled()
                suspects |= equal_lanes(here, load_exactly(chosen, start - lag, _LANES))
        n = start
        while suspects and n < len(chosen):
            earlier = n - 1 if suspects & 1 else -1
            while earlier >= 0 and bounds[earlier] != devices:
                if chosen[earlier] == chosen[n]:
                    # A later draw may be the device that takes its place.
                    chosen[n], suspects = bounds[n] - 1, (1 << start + _LANES - n) - 1
                earlier -= 1
            n, suspects = n + 1, suspects >> 1


@inline
def _mend_by_hashing(devices: int, most: int, bounds: Array, chosen: Array) -> None:
    """The same with a hash set. Each entry names its slot, so none needs erasing."""
    size = 512
    while size < 8 * most and size < devices:
        size *= 2
    taken, mask, this_slot = np.zeros(size, int64), uint64(size - 1), 1 << 32
    for n in range(len(chosen)):
        place = uint64(chosen[n]) & mask
        while taken[place] >= this_slot:
            if taken[place] == this_slot + chosen[n]:
                chosen[n] = bounds[n] - 1
                place = uint64(chosen[n]) & mask
            else:
                place = (place + uint64(1)) & mask
        taken[place] = this_slot + chosen[n]
        this_slot += (bounds[n] == devices) << 32


class PathGain(KernelBlock):
    """Looks up each active device's mean channel power gain β.

    >>> PathGain([0.5, 0.25])([1, 1, 0])
    array([0.25, 0.25, 0.5 ], dtype=float32)

    Args:
        path_gains: β for every device, as ratios and not in dB.
    """

    inputs = (Port("in", np.int32),)
    outputs = (Port("out", np.float32),)

    def __init__(self, path_gains: ArrayLike) -> None:
        self._gains = np.array(path_gains, np.float32)
        usable = np.isfinite(self._gains) & (self._gains > 0)
        if self._gains.ndim != 1 or not (len(self._gains) and usable.all()):
            raise ParameterError("path gains must be a list of positive, finite ratios (not dB)")

    def arguments(self) -> Arguments:
        return (self._gains,)

    @kernel
    def kernel(position: int, gains: Array, device: Array, out: Array) -> None:
        largest = uint32(0)
        for n in range(len(device)):
            largest = max(largest, uint32(device[n]))
        if largest >= len(gains):
            raise ParameterError("a device's number is outside the list of path gains")
        for n in range(len(device)):
            out[n] = gains[uint32(device[n])]
