"""The paper's other detectors: ML rounding, U-CPT's optimum, and the finite sum for A-CPT-D."""

import math
import warnings
from typing import Any

import numpy as np

from ..runtime.arrays import Array
from ..runtime.errors import CptdspWarning, ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.kernels.simd import fma
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.ports import Port
from .estimation import INVALID
from .scenario import Scenario
from .schemes.a_cpt_d import DynamicPower
from .schemes.u_cpt import Unassisted

_CELLS_PER_EDGE = 2
# The finite sum is smooth in K′, so beyond this many values it is interpolated.
_SUMMED_COUNTS = 1024


def modelled(scenario: Scenario, user: str) -> Scenario:
    """Return the nearest scenario that the theory covers, and warn if that is not the same."""
    from .theory.exact import unmodelled

    if isinstance(scenario, Scenario) and (defaults := unmodelled(scenario)):
        message = f"{user} uses the likelihoods of a cell without {', '.join(defaults)}"
        warnings.warn(message, CptdspWarning, stacklevel=3)
        return scenario.replace(**defaults)
    return scenario


class RuleRounding(KernelBlock):
    """Answers `counts[i]` for an estimate from `edges[i - 1]` up to `edges[i]`."""

    inputs = (Port("in", np.float32),)
    outputs = (Port("out", np.int32),)

    def __init__(self, edges: Array, counts: Array) -> None:
        # The edges are almost evenly spaced, so a table of even cells nearly finds the right one.
        first, last = (edges[0], edges[-1]) if len(edges) else (0.0, 0.0)
        cells = _CELLS_PER_EDGE * len(edges) + 1
        density = cells / max(last - first, 1.0)
        starts = np.searchsorted(edges, first + (np.arange(cells) - 0.01) / density)
        self._table = (
            float(first),
            float(density),
            starts.astype(np.uint32),
            np.append(edges, np.inf),
            counts.astype(np.int32),
        )

    def arguments(self) -> tuple[Any, ...]:
        return self._table

    @kernel
    def kernel(
        position: int,
        first: float,
        density: float,
        starts: Array,
        edges: Array,
        counts: Array,
        k_relaxed: Array,
        k_hat: Array,
    ) -> None:
        one, last_cell = np.uint64(1), float(len(starts) - 1)
        for slot in range(len(k_hat)):
            estimate = np.float64(k_relaxed[slot])
            if not math.isfinite(estimate):
                k_hat[slot] = INVALID
                continue
            step = np.uint64(
                starts[np.uint64(min(max((estimate - first) * density, 0), last_cell))]
            )
            # One step with no branch is nearly always all that is needed.
            step += np.uint64(edges[step] < estimate)
            while edges[step] < estimate:
                step += one
            k_hat[slot] = counts[step]


class MaximumLikelihoodRounding(RuleRounding):
    """Rounds an estimate x of K to the count under which it is most likely: argmaxₖ f(x | K = k).

    The thresholds come from the exact theory, once, when the block is made. They allow for what
    the nearest integer ignores: a spread that grows with K, skew, and a weak downlink's bias.
    Above K = 128, a coherent scheme's thresholds are interpolated. NaN or infinity gives −1.

    >>> MaximumLikelihoodRounding(Scenario(scheme="u-cpt"))([0.05, 0.2, 1.45, np.nan])
    array([ 0,  1,  2, -1], dtype=int32)

    Ports: `in` is the relaxed estimate; `out` is K, from 0 to Q.
    """

    def __init__(self, scenario: Scenario) -> None:
        from .theory.exact import law

        scenario = modelled(scenario, "ML rounding")
        super().__init__(*law(scenario).most_likely(scenario.devices))


class OptimumDetector(KernelBlock):
    """U-CPT's optimum detector: the K under which the received symbols are most likely.

    The correlation ζ holds all that they say, and is CN(0, v) with v = k p̄ + σ²/N. So

        K = argmaxₖ (−ln v − |ζ|²/v),  for k from 0 to Q.

    That has one peak, so only the two counts around it are compared. NaN or infinity gives −1.

    >>> OptimumDetector(Scenario(scheme="u-cpt", rx_power_dbm=0))([0, 2, 3j])
    array([0, 4, 9], dtype=int32)

    Ports: `in` is ζ, in √mW, with one item a slot for each antenna; `out` is K.
    """

    outputs = (Port("out", np.int32),)

    def __init__(self, scenario: Scenario) -> None:
        scheme = _scheme_of(self, scenario, Unassisted)
        self.inputs = [Port("in", items=scheme.antennas)]
        slope, noise = np.float32(scheme.slope / scheme.antennas), -scheme.offset
        self._constants = scheme.antennas, slope, noise, float(scenario.devices)

    def arguments(self) -> tuple[Any, ...]:
        return self._constants

    @kernel
    def kernel(
        position: int,
        antennas: int,
        slope: float,
        noise: float,
        devices: float,
        zeta: Array,
        k_hat: Array,
    ) -> None:
        for slot in range(len(k_hat)):
            power = np.float32(0)
            for index in range(slot * antennas, (slot + 1) * antennas):
                power += zeta[index].real * zeta[index].real + zeta[index].imag * zeta[index].imag
            # Rounded just as KEstimator rounds, so that near-ties fall as they do in ML rounding.
            peak = np.float64(fma(slope, power, np.float32(-noise)))
            if not math.isfinite(peak):
                k_hat[slot] = INVALID
                continue
            below = min(max(np.floor(peak), 0.0), devices - 1)
            variance = below + noise  # In units of p̄.
            gain = (peak + noise) / (variance * (variance + 1)) - math.log1p(1 / variance)
            k_hat[slot] = np.int32(below) + (gain > 0)


class FiniteSumEstimator(KernelBlock):
    """A-CPT-D's estimate of K, with the silent devices counted by the paper's finite sum.

        K′ + silent_devices(round(K′)),  with K′ = Re ζ / √ρ

    It can stand in for `KEstimator`, which uses the sum's limit. NaN or infinity gives NaN.

    >>> scenario = Scenario()
    >>> FiniteSumEstimator(scenario)([5 * scenario.model.arrival_power**0.5]).round(2)
    array([5.05], dtype=float32)

    Ports: `in` is ζ, in √mW; `out` is the relaxed estimate.
    """

    outputs = (Port("out", np.float32),)

    def __init__(self, scenario: Scenario) -> None:
        from .theory.paper import silent_devices

        scheme = _scheme_of(self, scenario, DynamicPower)
        counts = np.arange(scenario.devices + 1)
        sparse = np.geomspace(1, scenario.devices, _SUMMED_COUNTS)
        summed = np.union1d(counts[:_SUMMED_COUNTS], sparse)
        silent = np.interp(counts, summed, silent_devices(summed, xi=scenario.xi))
        self._constants = np.float32(scheme.arrival_power**-0.5), silent.astype(np.float32)

    def arguments(self) -> tuple[Any, ...]:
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


def _scheme_of(block: KernelBlock, scenario: Scenario, wanted: Any) -> Any:
    if not (isinstance(scenario, Scenario) and isinstance(scenario.model, wanted)):
        raise ParameterError(
            f"{type(block).__name__} needs a Scenario with scheme={wanted.name!r}, "
            f"not {scenario!r:.60}"
        )
    return scenario.model
