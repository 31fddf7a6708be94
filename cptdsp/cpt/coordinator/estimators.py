"""From the correlations ζ to an estimate of K."""

import math
from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ..laws.silence import silent_devices
from ..settings.derived import model_of
from ..settings.fields import Settings
from ..signals.bursts import Antennas, burst_of
from .rounding import INVALID

# The finite sum is smooth in K′, so beyond this many values it is interpolated.
_SUMMED_COUNTS = 1024


@kernel
def _from_amplitude(position: int, slope: float, offset: float, zeta: Array, k: Array) -> None:
    for slot in range(len(k)):
        estimate = fma(slope, zeta[slot].real, offset)
        valid = math.isfinite(estimate) & math.isfinite(zeta[slot].imag)
        k[slot] = estimate if valid else np.float32(np.nan)


@kernel
def _from_power(position: int, slope: float, offset: float, zeta: Array, k: Array) -> None:
    for slot in range(len(k)):
        power = zeta[slot].real * zeta[slot].real + zeta[slot].imag * zeta[slot].imag
        estimate = fma(slope, power, offset)
        k[slot] = estimate if math.isfinite(estimate) else np.float32(np.nan)


class KEstimator(KernelBlock):
    """Estimates K, as a real number, from each slot's correlation ζ.

        U-CPT     (|ζ|² − σ²/N) / p̄
        A-CPT-F   2 Re ζ / √(π p̄ (1 + 1/(N₁ γ′)))
        A-CPT-D   K′ + ξ (1 + K′) / (1 − ξ)², with K′ = Re ζ / √ρ

    Each is `slope` times |ζ|² or Re ζ, plus `offset`. A slot with a NaN or an infinite sample
    gives NaN.

    >>> from cptdsp.cpt import Scenario
    >>> scenario = Scenario(scheme="u-cpt", rx_power_dbm=0, noise_dbm=-100)
    >>> KEstimator(scenario)([2, 3j])
    array([4., 9.], dtype=float32)
    """

    outputs = (Port("out", np.float32),)
    slope = Parameter(float)
    offset = Parameter(float)

    def __init__(self, scenario: Settings) -> None:
        scheme = scenario.model
        self._coherent = scheme.coherent
        self.slope, self.offset = scheme.slope, scheme.offset

    @property
    def kernel(self) -> Callable[..., None]:
        return _from_amplitude if self._coherent else _from_power

    def arguments(self) -> Arguments:
        return np.float32(self.slope), np.float32(self.offset)


class _ArrayEstimator(KernelBlock):
    slope = Parameter(float)
    offset = Parameter(float)
    _coherent: bool

    def __init__(self, scenario: Settings) -> None:
        if not isinstance(scenario, Settings) or scenario.model.coherent != self._coherent:
            raise ParameterError(
                f"{type(self).__name__} needs a Scenario with a scheme such as "
                f"{'a-cpt-s' if self._coherent else 'u-cpt'}, not {scenario!r:.60}"
            )
        scheme = scenario.model
        self.slope, self.offset = scheme.slope, scheme.offset
        self._antennas, self._devices = scheme.antennas, scenario.devices
        self.inputs = [Port("in", items=scheme.antennas)]


class AveragedKEstimator(_ArrayEstimator):
    """U-CPT's estimate from the mean power at M antennas: (Σₘ |ζₘ|²/M − σ²/N) / p̄.

    The antennas fade independently, so the variance falls as 1/M. NaN or infinity gives NaN.

    >>> from cptdsp.cpt import Scenario
    >>> scenario = Scenario(scheme="u-cpt", antennas=2, rx_power_dbm=0)
    >>> AveragedKEstimator(scenario)([1, 3j])
    array([5.], dtype=float32)

    Ports: `in` is ζ, M items a slot; `out` is the estimate before rounding.
    """

    outputs = (Port("out", np.float32),)
    _coherent = False

    def arguments(self) -> Arguments:
        slope = np.float32(self.slope / self._antennas)
        return burst_of(self._antennas), slope, np.float32(self.offset)

    @kernel
    def kernel(
        position: int, array: Antennas, slope: float, offset: float, zeta: Array, k: Array
    ) -> None:
        antennas = len(array)
        for slot in range(len(k)):
            power = np.float32(0)
            for antenna in range(antennas):
                z = zeta[np.uint64(slot * antennas + antenna)]
                power += z.real * z.real + z.imag * z.imag
            estimate = fma(slope, power, offset)
            k[slot] = estimate if math.isfinite(estimate) else np.float32(np.nan)


class ArrayCounter(_ArrayEstimator):
    """Lets each of M antennas count the devices that chose it, and adds the counts.

        K = Σₘ max(round(kₘ), 0), at most Q,   kₘ = `slope` · Re ζₘ + `offset` / M

    Rounding comes first, so that one antenna's noise does not add to another's.

    >>> from cptdsp.cpt import Scenario
    >>> counter = ArrayCounter(Scenario(scheme="a-cpt-s"))
    >>> k_hat, k_relaxed = counter(np.array([2.4, 3.4]) / counter.slope)
    >>> print(k_hat, k_relaxed.round(1))
    [5] [5.8]

    Ports: `in` is ζ, M items a slot; `k_hat` is K, or −1 after NaN or infinity; `k_relaxed` is
    Σₘ kₘ, or NaN.
    """

    outputs = (Port("k_hat", np.int32), Port("k_relaxed", np.float32))
    _coherent = True

    def arguments(self) -> Arguments:
        constants = self.slope, self.offset / self._antennas, self._devices
        return burst_of(self._antennas), *np.array(constants, np.float32)

    @kernel
    def kernel(
        position: int,
        array: Antennas,
        slope: float,
        offset: float,
        devices: float,
        zeta: Array,
        k_hat: Array,
        k_relaxed: Array,
    ) -> None:
        antennas, zero = len(array), np.float32(0)
        for slot in range(len(k_hat)):
            relaxed, rounded, valid = zero, zero, True
            for antenna in range(antennas):
                z = zeta[np.uint64(slot * antennas + antenna)]
                estimate = fma(slope, z.real, offset)
                relaxed += estimate
                rounded += max(np.rint(estimate), zero)
                valid &= math.isfinite(z.imag)
            valid &= math.isfinite(relaxed)
            k_relaxed[slot] = relaxed if valid else np.float32(np.nan)
            k_hat[slot] = np.int32(np.minimum(rounded, devices) if valid else np.float32(INVALID))


class FiniteSumEstimator(KernelBlock):
    """A-CPT-D's estimate of K, with the silent devices counted by the paper's finite sum.

        K′ + silent_devices(round(K′)),  with K′ = Re ζ / √ρ

    It can stand in for `KEstimator`, which uses the sum's limit. NaN or infinity gives NaN.

    >>> from cptdsp.cpt import Scenario
    >>> scenario = Scenario()
    >>> FiniteSumEstimator(scenario)([5 * scenario.model.arrival_power**0.5]).round(2)
    array([5.05], dtype=float32)

    Ports: `in` is ζ, in √mW; `out` is the relaxed estimate.
    """

    outputs = (Port("out", np.float32),)

    def __init__(self, scenario: Settings) -> None:
        scheme = model_of(scenario, "a-cpt-d", type(self).__name__)
        counts = np.arange(scenario.devices + 1)
        sparse = np.geomspace(1, scenario.devices, _SUMMED_COUNTS)
        summed = np.union1d(counts[:_SUMMED_COUNTS], sparse)
        silent = np.interp(counts, summed, silent_devices(summed, xi=scenario.xi))
        self._constants = np.float32(scheme.arrival_power**-0.5), silent.astype(np.float32)

    def arguments(self) -> Arguments:
        return self._constants

    @kernel
    def kernel(position: int, scale: float, silent: Array, zeta: Array, k_relaxed: Array) -> None:
        for slot in range(len(zeta)):
            transmitting = scale * zeta[slot].real
            if math.isfinite(transmitting) and math.isfinite(zeta[slot].imag):
                nearest = min(max(np.rint(transmitting), 0), len(silent) - 1)
                k_relaxed[slot] = transmitting + silent[int(nearest)]
            else:
                k_relaxed[slot] = np.nan
