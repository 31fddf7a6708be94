"""The radio channel to a coordinator with M antennas.

On the coordinator's side, a slot is one burst for each antenna, one after the other.
"""

from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import spread
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..bursts import burst_of, check_symbols, lanes, load_part, store_part
from ..channel import superpose
from ..scenario_fields import MAX_ANTENNAS


class _ArrayChannel(KernelBlock):
    _downlink: bool

    def __init__(self, symbols: int, *, antennas: int) -> None:
        symbols, antennas = check_symbols(symbols), whole("antennas", antennas, 1, MAX_ANTENNAS)
        self._shape = burst_of(symbols), burst_of(antennas)
        sides: list[Any] = [{"items": symbols, "per": "count"}, {"items": symbols * antennas}]
        sender, receiver = reversed(sides) if self._downlink else sides
        h = Port("h", items=antennas, per="count")
        self.inputs = [Port("in", **sender), Port("count", np.int32), h]
        self.outputs = [Port("out", **receiver)]

    def arguments(self) -> tuple[Any, ...]:
        return self._shape


class ArrayDownlinkChannel(_ArrayChannel):
    """Carries what all antennas send to each active device: zᵢ[n] = Σₘ hᵢₘ · xₘ[n].

    >>> ArrayDownlinkChannel(2, antennas=2)([1, 1, 1, -1], [1], [10, 1]).real
    array([11.,  9.], dtype=float32)

    Ports: `in` has M bursts of `symbols` items a slot; `count` is K; `h` has M items and `out`
    one burst for each active device.
    """

    _downlink = True

    @kernel
    def kernel(
        position: Any, burst: Any, array: Any, x: Array, count: Array, h: Array, z: Array
    ) -> None:
        symbols, antennas, first = len(burst), len(array), 0
        for slot in range(len(count)):
            for device in range(first, first + count[slot]):
                for n in range(0, symbols, len(lanes(burst))):
                    total = spread(np.complex64(0), lanes(burst))
                    for antenna in range(antennas):
                        sent = load_part(x, (slot * antennas + antenna) * symbols + n, burst)
                        total += sent * h[np.uint64(device * antennas + antenna)]
                    store_part(z, device * symbols + n, burst, total)
            first += count[slot]


class ArrayUplinkChannel(_ArrayChannel):
    """Adds up a slot's K bursts at each antenna: yₘ[n] = Σᵢ hᵢₘ · xᵢ[n].

    >>> ArrayUplinkChannel(2, antennas=2)([1, -1], [1], [10, 1]).real
    array([ 10., -10.,   1.,  -1.], dtype=float32)

    Ports: `in` has one burst and `h` M items for each active device; `count` is K; `out` has
    M bursts of `symbols` items a slot.
    """

    _downlink = False

    @kernel
    def kernel(
        position: Any, burst: Any, array: Any, x: Array, count: Array, h: Array, y: Array
    ) -> None:
        symbols, antennas, first = len(burst), len(array), 0
        for slot in range(len(count)):
            for antenna in range(antennas):
                for n in range(0, symbols, len(lanes(burst))):
                    devices = first, first + count[slot]
                    total = superpose(burst, x, n, h, devices, (antenna, antennas))
                    store_part(y, (slot * antennas + antenna) * symbols + n, burst, total)
            first += count[slot]
