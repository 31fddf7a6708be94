"""A-CPT-R, which is not the paper's: regularised inversion, with no device silent."""

import functools
import math
from typing import cast

import numpy as np
import scipy

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ..device.power_control import RegularizedPowerControl
from ..editions import remembered
from ..settings.fields import Settings
from .coherent import CoherentScheme

# Whatever else a scenario says, λ stays the same: above all, it never knows the true K.
_DESIGN_FIELDS = (
    *("scheme", "design_active", "n1", "n2", "dl_power_dbm", "rx_power_dbm", "noise_dbm"),
    *("devices", "inner_radius_m", "outer_radius_m", "path_gains_db", "rician_factor", "debias"),
    "shadowing_db",
)
_DECADES = np.arange(-5.0, 2)


class Regularized(CoherentScheme):
    """A device arrives with the amplitude √ρ · x / (x + λ), where x = |ĥ|² / ϑ.

    A silent device is a sure miscount; one that arrives a little weak mostly is not. The exact
    theory picks λ, the power budget then sets ρ, and the slope makes the estimate unbiased.
    """

    name = "a-cpt-r"
    options = (*CoherentScheme.options, "design_active")

    @functools.cached_property
    def regularization(self) -> float:
        """λ."""
        fields = {name: getattr(self.scenario, name) for name in _DESIGN_FIELDS}
        return _best_regularization(type(self.scenario)(active=0, **fields))

    @functools.cached_property
    def arrival_power(self) -> float:
        """ρ, in mW."""
        return self.power_budget / self.fading_law.mean(
            lambda x: x / (x + self.regularization) ** 2
        )

    def power_control(self) -> Block:
        return RegularizedPowerControl(
            self.uplink_symbols,
            arrival_power=self.arrival_power,
            regularization=self.regularization,
            estimate_noise=self.estimate_noise,
        )

    def amplitude(self, estimate_power: Array, path_gain: Array) -> Array:
        floor = self.regularization * (path_gain + self.estimate_noise)
        return math.sqrt(self.arrival_power) * np.sqrt(estimate_power) / (estimate_power + floor)


@remembered(64)
def _best_regularization(scenario: Settings) -> float:
    scheme = cast(type[Regularized], type(scenario.model))
    active = min(scenario.design_active, scenario.devices)

    def failure(decade: float) -> float:
        trial = scheme(scenario)
        trial.regularization = 10**decade
        below, above = trial.distribution(active).cdf([active - 0.5, active + 0.5])
        return float(1 - above + below)

    # The curve can be flat far from its best, so look along all of it first.
    best = int(np.argmin([failure(decade) for decade in _DECADES]))
    around = _DECADES[[max(best - 1, 0), min(best + 1, len(_DECADES) - 1)]]
    found = scipy.optimize.minimize_scalar(failure, bounds=around, options={"xatol": 0.03})
    # Two digits lose nothing, and come out the same on any machine that reads a recording.
    return float(f"{10**found.x:.2g}")
