"""The radio channel. Both directions take the same h, which makes it reciprocal."""

import math
from typing import Any

import numpy as np

from ..runtime.block import KernelBlock, Random
from ..runtime.jit import kernel
from ..runtime.ports import Array, Port
from ..runtime.random import fill_gaussian
from ..runtime.simd import load, spread, store
from .bursts import LANES, burst_of, check_symbols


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
        fill_gaussian(key, position, h)
        for n in range(len(h)):
            amplitude = math.sqrt(path_gain[n])
            h[n] = complex(h[n].real * amplitude, h[n].imag * amplitude)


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
                for part in range(0, symbols, LANES):
                    sent = load(x, slot * symbols + part, LANES)
                    store(z, device * symbols + part, sent * h[np.uint64(device)])
            first += count[slot]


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
            for part in range(0, symbols, LANES):
                total = spread(np.complex64(0), LANES)
                for device in range(first, first + count[slot]):
                    total += load(x, device * symbols + part, LANES) * h[np.uint64(device)]
                store(y, slot * symbols + part, total)
            first += count[slot]
