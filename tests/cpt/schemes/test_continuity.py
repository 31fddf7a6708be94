"""A setting near its default gives a result near the default's, in every scheme."""

import dataclasses
import functools
import math

import numpy as np
import pytest

from cptdsp.cpt import CoherentScheme, Scenario
from cptdsp.experiments import simulate

SCHEMES = ["u-cpt", "a-cpt-f", "a-cpt-d", "a-cpt-r", "a-cpt-s"]
# A weak downlink sets the formulas furthest apart.
WEAK = {"dl_power_dbm": 0, "devices": 20}
# What stands next to a default of None.
NEAR_NONE = {
    "peak_power_dbm": lambda base: 100,
    "neighbor_distance_m": lambda base: 1e6,
    "path_gains_db": lambda base: 10 * np.log10(base.path_gains),
}
FIELDS = [
    field
    for field in dataclasses.fields(Scenario)
    if field.metadata["kind"] is float or field.name in NEAR_NONE
]


def neighbours(scheme):
    """Yield each field's name, a scenario with it at its default, and one with it just beside."""
    for field in FIELDS:
        needs = dict([field.metadata.get("needs", ("traffic", "fixed"))])
        needs |= {"traffic": "poisson"} if field.name == "active" else {}
        base = Scenario(scheme=scheme, **WEAK, **needs)
        value = getattr(base, field.name)
        near = NEAR_NONE[field.name](base) if value is None else value * (1 + 1e-9) or 1e-9
        yield field.name, base, base.replace(**{field.name: near})


def constants(scenario):
    names = ("slope", "offset", "silence_level", "arrival_power", "regularization")
    return [getattr(scenario.model, name, 0) for name in names]


@pytest.mark.parametrize(
    "scheme",
    ["u-cpt", "a-cpt-f", "a-cpt-d", pytest.param("a-cpt-r", marks=pytest.mark.slow), "a-cpt-s"],
)
def test_no_constant_jumps(scheme):
    for name, base, near in neighbours(scheme):
        assert constants(near) == pytest.approx(constants(base), rel=1e-5, abs=0), name


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_result_jumps(scheme):
    run = functools.cache(functools.partial(simulate, slots=40_000, threads=1))
    for name, base, near in neighbours(scheme):
        a, b = run(base), run(near)
        assert b.mean == pytest.approx(a.mean, abs=6 * math.sqrt(a.variance / a.slots)), name
        assert b.success == pytest.approx(a.success, abs=1.5 * (a.ci_high - a.ci_low)), name
        assert b.tx_power == pytest.approx(a.tx_power, rel=0.1), name


def test_a_cpt_fs_slope_has_no_step_on_its_way_to_a_line_of_sight():
    factors = np.linspace(0, 1.5, 31)
    slopes = [Scenario(scheme="a-cpt-f", rician_factor=k, **WEAK).model.slope for k in factors]
    steps = np.abs(np.diff(np.log(slopes)))
    assert steps.max() < 0.1 * steps.sum()


@pytest.mark.parametrize("xi", [1e-18, 1e-12, 1e-6, 0.5, 0.999])
@pytest.mark.parametrize("scheme", ["a-cpt-d", "a-cpt-s"])
def test_a_faint_line_of_sight_moves_no_threshold(scheme, xi):
    base = Scenario(scheme=scheme, xi=xi)
    near = base.replace(rician_factor=1e-9)
    assert constants(near) == pytest.approx(constants(base), rel=1e-5, abs=0)


@pytest.mark.usefixtures("own_schemes")
@pytest.mark.parametrize("floor", [0.01, 0.3, 2])
def test_nor_the_slope_of_a_users_amplitude_with_a_step_in_it(floor):
    class Stepped(CoherentScheme):
        name = "stepped"

        def amplitude(self, estimate_power, path_gain):
            strong = estimate_power > floor * (path_gain + self.estimate_noise)
            return strong * np.sqrt(self.power_budget / estimate_power)

    base = Scenario(scheme="stepped", **WEAK)
    assert base.replace(rician_factor=1e-9).model.slope == pytest.approx(base.model.slope, rel=1e-4)
