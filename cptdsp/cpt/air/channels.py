"""The two directions of the radio channel. Both take the same h, which makes it reciprocal.

At a coordinator with M antennas, a slot is one burst for each antenna, one after the other.
"""

from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import (
    fma,
    keep_rolled,
    load,
    load_exactly,
    spread,
    store,
    store_exactly,
)
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_ANTENNAS
from ..signals.bursts import Antennas, Part, burst_of, check_symbols, part_of

# Devices added up at a time. In one long float32 sum, the last ones would be rounded away.
_RUN = 1024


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
        return self._symbols, part_of(self._symbols)

    @kernel
    def kernel(
        position: CountedPosition,
        symbols: int,
        part: Part,
        x: Array,
        count: Array,
        h: Array,
        z: Array,
    ) -> None:
        first, unchecked = 0, _unchecked_bursts(symbols, part, z)
        for slot in range(len(count)):
            end = first + count[slot]
            if end <= unchecked:
                sent = load(x, slot * symbols, part)
                for device in range(first, end):
                    keep_rolled()
                    store_exactly(z, device * symbols, part, sent * h[np.uint64(device)])
            else:
                for device in range(first, end):
                    for n in range(0, symbols, len(part)):
                        keep_rolled()
                        heard = load(x, slot * symbols + n, part) * h[np.uint64(device)]
                        store(z, device * symbols + n, heard)
            first = end


@inline
def _unchecked_bursts(symbols: int, part: Part, bursts: Array) -> int:
    """Return how many leading bursts are each one vector that ends within the array."""
    return (len(bursts) - len(part)) // symbols + 1 if symbols <= len(part) else -1


@inline
def _superpose(
    symbols: int, part: Part, x: Array, h: Array, count: Array, antennas: int, y: Array
) -> None:
    """Write Σᵢ hᵢ xᵢ for each slot and antenna.

    That is Σ (Re h) x + j Σ (Im h) x, which keeps the inner loop to two steps.
    """
    first, unchecked = 0, _unchecked_bursts(symbols, part, x)
    zero = spread(np.complex64(0), part)
    for slot in range(len(count)):
        end = first + count[slot]
        for antenna in range(antennas):
            at = (slot * antennas + antenna) * symbols
            if end <= min(unchecked, first + _RUN):
                by_real = by_imaginary = zero
                for device in range(first, end):
                    keep_rolled()
                    sent = load_exactly(x, device * symbols, part)
                    gain = h[np.uint64(device * antennas + antenna)]
                    by_real, by_imaginary = (
                        fma(sent, gain.real, by_real),
                        fma(sent, gain.imag, by_imaginary),
                    )
                store(y, at, by_real + by_imaginary * 1j)
                continue
            for n in range(0, symbols, len(part)):
                total = zero
                for start in range(first, end, _RUN):
                    by_real = by_imaginary = zero
                    for device in range(start, min(start + _RUN, end)):
                        keep_rolled()
                        sent = load(x, device * symbols + n, part)
                        gain = h[np.uint64(device * antennas + antenna)]
                        by_real, by_imaginary = (
                            fma(sent, gain.real, by_real),
                            fma(sent, gain.imag, by_imaginary),
                        )
                    total += by_real + by_imaginary * 1j
                store(y, at + n, total)
        first = end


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
        return self._symbols, part_of(self._symbols)

    @kernel
    def kernel(
        position: CountedPosition,
        symbols: int,
        part: Part,
        x: Array,
        count: Array,
        h: Array,
        y: Array,
    ) -> None:
        _superpose(symbols, part, x, h, count, 1, y)


class _ArrayChannel(KernelBlock):
    _downlink: bool

    def __init__(self, symbols: int, *, antennas: int) -> None:
        symbols, antennas = check_symbols(symbols), whole("antennas", antennas, 1, MAX_ANTENNAS)
        self._shape = symbols, part_of(symbols), burst_of(antennas)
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
        symbols: int,
        part: Part,
        array: Antennas,
        x: Array,
        count: Array,
        h: Array,
        z: Array,
    ) -> None:
        antennas, first = len(array), 0
        for slot in range(len(count)):
            for device in range(first, first + count[slot]):
                for n in range(0, symbols, len(part)):
                    total = spread(np.complex64(0), part)
                    for antenna in range(antennas):
                        sent = load(x, (slot * antennas + antenna) * symbols + n, part)
                        total += sent * h[np.uint64(device * antennas + antenna)]
                    store(z, device * symbols + n, total)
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
        symbols: int,
        part: Part,
        array: Antennas,
        x: Array,
        count: Array,
        h: Array,
        y: Array,
    ) -> None:
        _superpose(symbols, part, x, h, count, len(array), y)
