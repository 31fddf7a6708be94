"""How a device sets its power.

Each block takes one burst of `symbols` items on `in`, and one item on each other input, for
every active device.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.block import Block
from ...runtime.model.compiled import Arguments
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ..signals.bursts import ESTIMATE, PATH_GAIN, Burst, BurstScaler, scale_bursts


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

    def arguments(self) -> Arguments:
        return self._burst, np.float32(self.rx_power)

    @kernel
    def kernel(
        position: int, burst: Burst, rx_power: float, x: Array, path_gain: Array, y: Array
    ) -> None:
        amplitudes = np.empty(len(path_gain), np.float32)
        for n in range(len(path_gain)):
            amplitudes[n] = math.sqrt(rx_power / path_gain[n])
        scale_bursts(burst, amplitudes, x, y)


def inversion_power(rx_power: float, xi: float) -> float:
    """Return ρ = −p̄ (1 − ξ) / li(1 − ξ): inverting to it spends what p̄/β does, on average."""
    return rx_power * (1 - xi) / float(scipy.special.exp1(-math.log1p(-xi)))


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

    def arguments(self) -> Arguments:
        xi = self.xi
        levels = math.sqrt(inversion_power(self.rx_power, xi)), -math.log1p(-xi)
        return self._burst, *np.array([*levels, self.estimate_noise], np.float32)

    @kernel
    def kernel(
        position: int,
        burst: Burst,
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


class RegularizedPowerControl(BurstScaler):
    """Inverts the estimated channel, but eases off in a deep fade instead of falling silent.

        y[n] = x[n] · √ρ · |ĥ| / (|ĥ|² + λϑ),   ϑ = β + `estimate_noise`

    A device at the level |ĥ|² = λϑ arrives with half the amplitude √ρ, and sends the most.

    >>> control = RegularizedPowerControl(1, arrival_power=1, regularization=0.25)
    >>> control([1, 1, 1], [0, 0.5j, 2], [1, 1, 1]).real.round(2)
    array([0.  , 1.  , 0.47], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items; `estimate` is ĥ and `path_gain` is β,
    one of each a burst.

    Args:
        arrival_power: ρ, in mW.
        regularization: λ.
        estimate_noise: σ² / (N₁ p), the power of the error in ĥ.
    """

    arrival_power = Parameter(float, "mW", at_least=0)
    regularization = Parameter(float, above=0)
    estimate_noise = Parameter(float, at_least=0)

    def __init__(
        self,
        symbols: int,
        *,
        arrival_power: float,
        regularization: float,
        estimate_noise: float = 0,
    ) -> None:
        super().__init__(symbols, ESTIMATE, PATH_GAIN)
        self.arrival_power = arrival_power
        self.regularization = regularization
        self.estimate_noise = estimate_noise

    def arguments(self) -> Arguments:
        levels = math.sqrt(self.arrival_power), self.regularization, self.estimate_noise
        return self._burst, *np.array(levels, np.float32)

    @kernel
    def kernel(
        position: int,
        burst: Burst,
        arrival: float,
        regularization: float,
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
            floor = regularization * (path_gain[n] + estimate_noise)
            amplitudes[n] = arrival * math.sqrt(power) / (power + floor)
        scale_bursts(burst, amplitudes, x, y)


class CappedPowerControl(BurstScaler):
    """Inverts the estimated channel, but never sends more than at a given depth of fade.

        y[n] = x[n] · √(ρ / max(|ĥ|², `floor` · ϑ)),   ϑ = β + `estimate_noise`

    No device is silent, and one in a deeper fade arrives weak.

    >>> control = CappedPowerControl(1, arrival_power=1, floor=0.25)
    >>> control([1, 1, 1], [0.1, 0.5j, 2], [1, 1, 1]).real
    array([2. , 2. , 0.5], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items; `estimate` is ĥ and `path_gain` is β,
    one of each a burst.

    Args:
        arrival_power: ρ, in mW.
        estimate_noise: σ² / (N₁ p), the power of the error in ĥ.
    """

    arrival_power = Parameter(float, "mW", at_least=0)
    floor = Parameter(float, above=0)
    estimate_noise = Parameter(float, at_least=0)

    def __init__(
        self, symbols: int, *, arrival_power: float, floor: float, estimate_noise: float = 0
    ) -> None:
        super().__init__(symbols, ESTIMATE, PATH_GAIN)
        self.arrival_power, self.floor, self.estimate_noise = arrival_power, floor, estimate_noise

    def arguments(self) -> Arguments:
        levels = math.sqrt(self.arrival_power), self.floor, self.estimate_noise
        return self._burst, *np.array(levels, np.float32)

    @kernel
    def kernel(
        position: int,
        burst: Burst,
        arrival: float,
        floor: float,
        estimate_noise: float,
        x: Array,
        estimate: Array,
        path_gain: Array,
        y: Array,
    ) -> None:
        amplitudes = np.empty(len(estimate), np.float32)
        for n in range(len(estimate)):
            h = estimate[n]
            least = floor * (path_gain[n] + estimate_noise)
            amplitudes[n] = arrival / math.sqrt(max(h.real * h.real + h.imag * h.imag, least))
        scale_bursts(burst, amplitudes, x, y)


class Debiaser(BurstScaler):
    """Makes up for a noisy ĥ, of which on average only the share β/ϑ is really the channel.

        y[n] = x[n] · ϑ / β,   ϑ = β + `estimate_noise`

    It costs power, and most for the devices with the weakest downlink.

    >>> Debiaser(1, estimate_noise=1)([1, 1], [1, 4]).real
    array([2.  , 1.25], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items; `path_gain` is β, one a burst.

    Args:
        estimate_noise: σ² / (N₁ p), the power of the error in ĥ.
    """

    estimate_noise = Parameter(float, at_least=0)

    def __init__(self, symbols: int, *, estimate_noise: float) -> None:
        super().__init__(symbols, PATH_GAIN)
        self.estimate_noise = estimate_noise

    def arguments(self) -> Arguments:
        return self._burst, np.float32(self.estimate_noise)

    @kernel
    def kernel(
        position: int, burst: Burst, estimate_noise: float, x: Array, path_gain: Array, y: Array
    ) -> None:
        gains = np.empty(len(path_gain), np.float32)
        for n in range(len(path_gain)):
            gains[n] = np.float32(1) + estimate_noise / path_gain[n]
        scale_bursts(burst, gains, x, y)


class AmplitudeRule(Block):
    """Scales each burst by a NumPy function of |ĥ|² and β: for a scheme with no kernel yet."""

    def __init__(self, symbols: int, amplitude: Callable[[Array, Array], Array]) -> None:
        self._symbols, self._amplitude = symbols, amplitude
        self.inputs = [Port("in", items=symbols), ESTIMATE, PATH_GAIN]
        self.outputs = [Port("out", items=symbols)]

    def work(self, x: Array, estimate: Array, path_gain: Array) -> Array:
        power = estimate.real.astype(float) ** 2 + estimate.imag.astype(float) ** 2
        gains = np.broadcast_to(self._amplitude(power, path_gain.astype(float)), power.shape)
        if np.iscomplexobj(gains) or not np.isfinite(gains[np.isfinite(power)]).all():
            raise ParameterError("the scheme's amplitude must be real and finite for every channel")
        return x * np.repeat(gains.astype(np.float32), self._symbols)
