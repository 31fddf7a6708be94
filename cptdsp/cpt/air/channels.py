"""The two directions of the radio channel. Both take the same h, which makes it reciprocal.

At a coordinator with M antennas, a slot is one burst for each antenna, one after the other.
"""

from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import Lanes, fma, spread
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS
from ..signals.bursts import Antennas, Burst, burst_of, check_symbols, lanes, load_part, store_part

# Devices added up at a time. In one long float32 sum, the last ones would be rounded away.
_RUN = 1024

_Pair = tuple[int, int]


class DownlinkChannel(KernelBlock):
    """Carries a slot's broadcast x to each of its K active devices: zᵢ[n] = hᵢ · x[n].

    >>> DownlinkChannel(2)([1, -1], [2], [10, 20]).real
    array([ 10., -10.,  20., -20.], dtype=float32)

    Ports: `in` has `symbols` items a slot; `count` is K; `h` has one item and `out` one burst
    for each active device.
    """

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols = check_symbols(symbols)
        self.inputs = [Port("in", items=symbols), Port("count", np.int32), Port("h", per="count")]
        self.outputs = [Port("out", items=symbols, per="count")]

    def arguments(self) -> Arguments:
        return (burst_of(self._symbols),)

    @kernel
    def kernel(
        position: CountedPosition, burst: Burst, x: Array, count: Array, h: Array, z: Array
    ) -> None:
        symbols, first = len(burst), 0
        for slot in range(len(count)):
            for device in range(first, first + count[slot]):
                for n in range(0, symbols, len(lanes(burst))):
                    sent = load_part(x, slot * symbols + n, burst)
                    store_part(z, device * symbols + n, burst, sent * h[np.uint64(device)])
            first += count[slot]


@inline
def _sum_run(burst: Burst, x: Array, n: int, h: Array, devices: _Pair, antenna: _Pair) -> Lanes:
    # Σ h x = Σ (Re h) x + j Σ (Im h) x, which keeps the loop to two steps.
    by_real = by_imaginary = spread(np.complex64(0), lanes(burst))
    for device in range(devices[0], devices[1]):
        sent = load_part(x, device * len(burst) + n, burst)
        gain = h[np.uint64(device * antenna[1] + antenna[0])]
        by_real = fma(sent, gain.real, by_real)
        by_imaginary = fma(sent, gain.imag, by_imaginary)
    return by_real + by_imaginary * 1j


@inline
def _superpose(burst: Burst, x: Array, n: int, h: Array, devices: _Pair, antenna: _Pair) -> Lanes:
    """Return Σᵢ hᵢ xᵢ for the part of the bursts at symbol `n`.

    Args:
        devices: the first, and one past the last.
        antenna: its number, and how many there are.
    """
    first, end = devices
    if end - first <= _RUN:
        return _sum_run(burst, x, n, h, devices, antenna)
    total = spread(np.complex64(0), lanes(burst))
    for start in range(first, end, _RUN):
        total += _sum_run(burst, x, n, h, (start, min(start + _RUN, end)), antenna)
    return total


class UplinkChannel(KernelBlock):
    """Adds up a slot's K bursts, each through its own channel: y[n] = Σᵢ hᵢ · xᵢ[n].

    >>> UplinkChannel(2)([1, -1, 1, -1], [2, 0], [10, 20]).real
    array([ 30., -30.,   0.,   0.], dtype=float32)

    Ports: `in` has one burst and `h` one item for each active device; `count` is K; `out` has
    `symbols` items a slot.
    """

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols = check_symbols(symbols)
        bursts = Port("in", items=symbols, per="count")
        self.inputs = [bursts, Port("count", np.int32), Port("h", per="count")]
        self.outputs = [Port("out", items=symbols)]

    def arguments(self) -> Arguments:
        return (burst_of(self._symbols),)

    @kernel
    def kernel(
        position: CountedPosition, burst: Burst, x: Array, count: Array, h: Array, y: Array
    ) -> None:
        symbols, first = len(burst), 0
        for slot in range(len(count)):
            for n in range(0, symbols, len(lanes(burst))):
                total = _superpose(burst, x, n, h, (first, first + count[slot]), (0, 1))
                store_part(y, slot * symbols + n, burst, total)
            first += count[slot]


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

    def arguments(self) -> Arguments:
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
        position: CountedPosition,
        burst: Burst,
        array: Antennas,
        x: Array,
        count: Array,
        h: Array,
        z: Array,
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
        position: CountedPosition,
        burst: Burst,
        array: Antennas,
        x: Array,
        count: Array,
        h: Array,
        y: Array,
    ) -> None:
        symbols, antennas, first = len(burst), len(array), 0
        for slot in range(len(count)):
            for antenna in range(antennas):
                for n in range(0, symbols, len(lanes(burst))):
                    devices = first, first + count[slot]
                    total = _superpose(burst, x, n, h, devices, (antenna, antennas))
                    store_part(y, (slot * antennas + antenna) * symbols + n, burst, total)
            first += count[slot]
