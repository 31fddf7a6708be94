"""The radio channel. Both directions take the same h, which makes it reciprocal."""

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import inline, kernel
from ..runtime.kernels.random import fill_gaussian
from ..runtime.kernels.simd import fma, spread
from ..runtime.model.compiled import KernelBlock, Random
from ..runtime.model.ports import Port
from .bursts import burst_of, check_symbols, lanes, load_part, store_part

# Devices added up at a time. In one long float32 sum, the last ones would be rounded away.
_RUN = 1024


class RayleighFading(KernelBlock, Random):
    """Draws a channel h ~ CN(0, β) for each active device, new in every slot.

    >>> h = RayleighFading(seed=1)(np.full(100_000, 4.0))
    >>> print(f"{np.mean(abs(h) ** 2):.1f}")
    4.0

    Ports: `path_gain` is β; `out` is h.
    """

    inputs = (Port("path_gain", np.float32),)

    def __init__(self, *, seed: int | None = None) -> None:
        self.seed = seed

    def arguments(self) -> tuple[Any, ...]:
        return (self.key,)

    @kernel
    def kernel(position: int, key: np.uint64, path_gain: Array, h: Array) -> None:
        fill_gaussian(key, position, h, path_gain)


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

    def arguments(self) -> tuple[Any, ...]:
        return (burst_of(self._symbols),)

    @kernel
    def kernel(position: Any, burst: Any, x: Array, count: Array, h: Array, z: Array) -> None:
        symbols, first = len(burst), 0
        for slot in range(len(count)):
            for device in range(first, first + count[slot]):
                for n in range(0, symbols, len(lanes(burst))):
                    sent = load_part(x, slot * symbols + n, burst)
                    store_part(z, device * symbols + n, burst, sent * h[np.uint64(device)])
            first += count[slot]


@inline
def _sum_run(burst: Any, x: Array, n: int, h: Array, devices: Any, antenna: Any) -> Any:
    # Σ h x = Σ (Re h) x + j Σ (Im h) x, which keeps the loop to two steps.
    by_real = by_imaginary = spread(np.complex64(0), lanes(burst))
    for device in range(devices[0], devices[1]):
        sent = load_part(x, device * len(burst) + n, burst)
        gain = h[np.uint64(device * antenna[1] + antenna[0])]
        by_real = fma(sent, gain.real, by_real)
        by_imaginary = fma(sent, gain.imag, by_imaginary)
    return by_real + by_imaginary * 1j


@inline
def superpose(burst: Any, x: Array, n: int, h: Array, devices: Any, antenna: Any) -> Any:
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

    def arguments(self) -> tuple[Any, ...]:
        return (burst_of(self._symbols),)

    @kernel
    def kernel(position: Any, burst: Any, x: Array, count: Array, h: Array, y: Array) -> None:
        symbols, first = len(burst), 0
        for slot in range(len(count)):
            for n in range(0, symbols, len(lanes(burst))):
                total = superpose(burst, x, n, h, (first, first + count[slot]), (0, 1))
                store_part(y, slot * symbols + n, burst, total)
            first += count[slot]
