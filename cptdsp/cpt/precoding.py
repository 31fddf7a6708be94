"""What a device does to its pilot before sending it: turn its phase, and set its power.

Each block takes one burst of `symbols` items on `in`, and one item on each other input, for
every active device.
"""

import math
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import kernel
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.parameters import Parameter
from ..runtime.model.ports import Port
from .bursts import burst_of, check_symbols, scale_bursts

ESTIMATE = Port("estimate")
PATH_GAIN = Port("path_gain", np.float32)


class BurstScaler(KernelBlock):
    """The ports of a block that multiplies each burst by a gain worked out from other inputs."""

    def __init__(self, symbols: int, *others: Port) -> None:
        symbols = check_symbols(symbols)
        self._burst = burst_of(symbols)
        self.inputs = [Port("in", items=symbols), *others]
        self.outputs = [Port("out", items=symbols)]


class PhasePreRotator(BurstScaler):
    """Turns a burst back by its channel's phase, so that all bursts arrive aligned.

        y[n] = x[n] · ĥ* / |ĥ|

    >>> PhasePreRotator(2)([1, 1], [3j])
    array([0.-1.j, 0.-1.j], dtype=complex64)

    Ports: `in` and `out` carry bursts of `symbols` items; `estimate` is ĥ, one a burst.
    """

    def __init__(self, symbols: int) -> None:
        super().__init__(symbols, ESTIMATE)

    def arguments(self) -> tuple[Any, ...]:
        return (self._burst,)

    @kernel
    def kernel(position: int, burst: Any, x: Array, estimate: Array, y: Array) -> None:
        turns = np.empty(len(estimate), np.complex64)
        for n in range(len(estimate)):
            h = estimate[n]
            power = h.real * h.real + h.imag * h.imag
            inverse = np.float32(1) / math.sqrt(power)
            # A zero estimate has no phase to undo.
            turns[n] = complex(h.real * inverse, -h.imag * inverse) if power else np.complex64(1)
        scale_bursts(burst, turns, x, y)


class StatisticalPowerControl(BurstScaler):
    """Inverts the mean path gain β, so that every device arrives with mean power p̄.

        y[n] = x[n] · √(p̄ / β)

    >>> StatisticalPowerControl(2, rx_power=1)([1, -1], [0.25]).real
    array([ 2., -2.], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items; `path_gain` is β, one a burst.

    Args:
        rx_power: p̄, in mW.
    """

    rx_power = Parameter(float, "mW", at_least=0)

    def __init__(self, symbols: int, *, rx_power: float) -> None:
        super().__init__(symbols, PATH_GAIN)
        self.rx_power = rx_power

    def arguments(self) -> tuple[Any, ...]:
        return self._burst, np.float32(self.rx_power)

    @kernel
    def kernel(
        position: int, burst: Any, rx_power: float, x: Array, path_gain: Array, y: Array
    ) -> None:
        amplitudes = np.empty(len(path_gain), np.float32)
        for n in range(len(path_gain)):
            amplitudes[n] = math.sqrt(rx_power / path_gain[n])
        scale_bursts(burst, amplitudes, x, y)


def inversion_power(rx_power: float, xi: float) -> float:
    """Return ρ = −p̄ (1 − ξ) / li(1 − ξ): inverting to it spends what p̄/β does, on average."""
    from scipy.special import exp1

    return rx_power * (1 - xi) / float(exp1(-math.log1p(-xi)))


class DynamicPowerControl(BurstScaler):
    """Inverts the estimated channel, so that every device arrives with the same power ρ.

        y[n] = x[n] · √ρ / |ĥ|, or 0 if |ĥ|² < μ

    A deep fade would take unbounded power, so the weakest share ξ of the channels stay silent:
    μ = −ϑ ln(1 − ξ), where ϑ = β + `estimate_noise` is the mean of |ĥ|². The level
    ρ = −p̄ (1 − ξ) / li(1 − ξ) makes the others spend what statistical control would.

    >>> control = DynamicPowerControl(1, rx_power=4.0737, xi=0.01)
    >>> control([1, 1], [0.5j, 0.01], [1, 1]).real.round(3)
    array([2., 0.], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items; `estimate` is ĥ and `path_gain` is β,
    one of each a burst.

    Args:
        rx_power: p̄, in mW.
        xi: ξ, the probability that an active device stays silent.
        estimate_noise: σ² / (N₁ p), the power of the error in ĥ.
    """

    rx_power = Parameter(float, "mW", at_least=0)
    xi = Parameter(float, above=0, below=1)
    estimate_noise = Parameter(float, at_least=0)

    def __init__(
        self, symbols: int, *, rx_power: float, xi: float, estimate_noise: float = 0
    ) -> None:
        super().__init__(symbols, ESTIMATE, PATH_GAIN)
        self.rx_power = rx_power
        self.xi = xi
        self.estimate_noise = estimate_noise

    def arguments(self) -> tuple[Any, ...]:
        xi = self.xi
        levels = math.sqrt(inversion_power(self.rx_power, xi)), -math.log1p(-xi)
        return self._burst, *np.array([*levels, self.estimate_noise], np.float32)

    @kernel
    def kernel(
        position: int,
        burst: Any,
        arrival: float,
        silence_level: float,
        estimate_noise: float,
        x: Array,
        estimate: Array,
        path_gain: Array,
        y: Array,
    ) -> None:
        amplitudes = np.empty(len(estimate), np.float32)
        for n in range(len(estimate)):
            h = estimate[n]
            power = h.real * h.real + h.imag * h.imag
            silent = power <= silence_level * (path_gain[n] + estimate_noise)
            amplitudes[n] = np.float32(0) if silent else arrival / math.sqrt(power)
        scale_bursts(burst, amplitudes, x, y)
