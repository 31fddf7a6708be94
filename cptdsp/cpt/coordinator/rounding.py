"""From an estimate of K to a whole number, one slot at a time."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..laws.estimate import assumed_law, modelled
from ..laws.posterior import most_probable
from ..settings.fields import Settings
from ..settings.limits import MAX_DEVICES

INVALID = -1

_CELLS_PER_EDGE = 2


class NearestRounding(KernelBlock):
    """Rounds an estimate of K to the nearest whole number from 0 to Q; NaN or infinity gives −1.

    >>> NearestRounding(10)([-0.7, 4.4, 4.6, 12, np.nan])
    array([ 0,  4,  5, 10, -1], dtype=int32)
    """

    inputs = (Port("in", np.float32),)
    outputs = (Port("out", np.int32),)
    devices: int

    def __init__(self, devices: int = MAX_DEVICES) -> None:
        self.devices = whole("devices", devices, 1, MAX_DEVICES)

    def arguments(self) -> Arguments:
        return (np.float32(self.devices),)

    @kernel
    def kernel(position: int, devices: float, k_relaxed: Array, k_hat: Array) -> None:
        for slot in range(len(k_hat)):
            nearest = min(max(np.rint(k_relaxed[slot]), np.float32(0)), devices)
            k_hat[slot] = np.int32(
                nearest if math.isfinite(k_relaxed[slot]) else np.float32(INVALID)
            )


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

    def arguments(self) -> Arguments:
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

    >>> from cptdsp.cpt import Scenario
    >>> MaximumLikelihoodRounding(Scenario(scheme="u-cpt"))([0.05, 0.2, 1.45, np.nan])
    array([ 0,  1,  2, -1], dtype=int32)

    Ports: `in` is the relaxed estimate; `out` is K, from 0 to Q.
    """

    def __init__(self, scenario: Settings) -> None:
        scenario = modelled(scenario, "ML rounding")
        super().__init__(*assumed_law(scenario).most_likely(scenario.devices))


class MaximumPosteriorRounding(RuleRounding):
    """Rounds an estimate x of K to the most probable count: argmaxₖ P(K = k) · f(x | K = k).

    No rule that looks at one slot alone is right more often, if the prior P is true. P is the
    scenario's `prior`: by default its traffic's own law, or Poisson if the traffic is fixed. An
    estimate that no probable K could have given goes to the nearest K that the prior allows.
    NaN or infinity gives −1.

    >>> from cptdsp.cpt import Scenario
    >>> scenario = Scenario(rounding="map", prior=[0.5, 0, 0, 0, 0.5])
    >>> MaximumPosteriorRounding(scenario)([0.8, 3.1, 9, np.nan])
    array([ 0,  4,  4, -1], dtype=int32)

    Ports: `in` is the relaxed estimate; `out` is K, from 0 to Q.
    """

    def __init__(self, scenario: Settings) -> None:
        super().__init__(*most_probable(modelled(scenario, "MAP rounding")))
