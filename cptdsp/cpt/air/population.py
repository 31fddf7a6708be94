"""Which devices are active, and how strong their paths are."""

import numpy as np
from numpy import int64, uint32, uint64
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.random import fill_bits
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock, Random
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_DEVICES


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
        draws = bits.view(uint32)[first % 2 :]
        # A hash set of the devices taken. Each entry names its slot, so none needs erasing.
        size = 512
        while size < 8 * most and size < devices:
            size *= 2
        taken, mask = np.zeros(size, int64), uint64(size - 1)
        burst = uint64(0)
        for slot in range(len(count)):
            this_slot = (slot + 1) << 32
            for newest in range(devices - count[slot], devices):
                device = int64((draws[burst] * uint64(newest + 1)) >> uint64(32))
                place = uint64(device) & mask
                while taken[place] >= this_slot:
                    if taken[place] == this_slot + device:
                        # No earlier draw could reach `newest`, so it is always free.
                        device, place = int64(newest), uint64(newest) & mask
                    else:
                        place = (place + uint64(1)) & mask
                taken[place] = this_slot + device
                out[burst] = device
                burst += uint64(1)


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
