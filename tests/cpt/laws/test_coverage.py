"""The theory answers only for the chain that is simulated."""

import math

import numpy as np
import pytest

from cptdsp import CptdspWarning, cpt
from cptdsp.cpt import Scenario, theory
from cptdsp.cpt.propagation import wire_air
from cptdsp.cpt.schemes.base import scheme_classes
from cptdsp.cpt.theory import NoTheoryError, predict
from cptdsp.experiments import simulate

pytestmark = pytest.mark.usefixtures("own_schemes")

COHERENT = ["a-cpt-f", "a-cpt-d", "a-cpt-r", "a-cpt-s"]
HOOKS = ["wire_air", "wire_beacon", "wire_device", "wire_coordinator", "estimator", "rounding"]


def derived(parent, *mixins, name="mine", **members):
    type("Mine", (*mixins, scheme_classes()[parent]), {"name": name, **members})
    return Scenario(scheme=name, devices=8)


def own_air(self, air):
    wire_air(air, self.scenario.replace(phase_error_deg=30).model)


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("parent", ["u-cpt", *COHERENT])
def test_another_chain_does_not_get_its_parents_theory(parent, hook):
    with pytest.raises(NoTheoryError, match=f"own {hook}|rounds in its own way"):
        predict(derived(parent, **{hook: lambda *_: None}))


@pytest.mark.parametrize("parent", ["u-cpt", *COHERENT])
def test_the_same_chain_does(parent):
    scenario = derived(parent)
    assert predict(scenario).success == predict(scenario.replace(scheme=parent)).success


@pytest.mark.parametrize(
    "ask", [predict, theory.best_xi, theory.best_split, lambda s: theory.likelihoods(s, 1, 1)]
)
def test_nor_does_a_mixin_slip_past_any_question(ask):
    with pytest.raises(NoTheoryError, match="own wire_air"):
        ask(derived("a-cpt-d", type("Channel", (), {"wire_air": own_air})))


def test_the_papers_formula_is_not_for_a_namesake():
    with pytest.raises(NoTheoryError, match="your own a-cpt-f"):
        predict(derived("a-cpt-f", name="a-cpt-f", slope=1e5), method="paper")


@pytest.mark.parametrize("parent", COHERENT)
def test_an_amplitude_that_the_compiled_block_ignores(parent):
    def amplitude(self, estimate_power, path_gain):
        return 1.01 * scheme_classes()[parent].amplitude(self, estimate_power, path_gain)

    with pytest.raises(NoTheoryError, match="does not send what its amplitude says"):
        predict(derived(parent, amplitude=amplitude))


def test_a_power_control_counts_only_if_it_follows_the_amplitude():
    def control(xi):
        return lambda self: cpt.DynamicPowerControl(
            4, rx_power=1e-11, xi=xi, estimate_noise=self.estimate_noise
        )

    wanted = predict(Scenario(devices=8)).success
    assert predict(derived("a-cpt-d", power_control=control(0.01))).success == wanted
    with pytest.raises(NoTheoryError, match="power_control"):
        predict(derived("a-cpt-d", power_control=control(0.02)))


def test_a_class_answers_with_the_formulas_that_it_supplies():
    vouched = derived("a-cpt-d", wire_air=own_air, distribution=cpt.CoherentScheme.distribution)
    assert predict(vouched).success == predict(Scenario(devices=8)).success
    assert math.isnan(predict(vouched).tx_power)
    with pytest.raises(NoTheoryError, match="own estimator"):
        predict(derived("mine", name="child", estimator=lambda self: None))

    prediction = predict(derived("a-cpt-d", wire_air=own_air, pmf=lambda self, k: np.ones(8) / 8))
    assert prediction.success == 1 / 8
    assert math.isnan(prediction.mean)
    with pytest.raises(NoTheoryError, match="distribution method"):
        prediction.distribution.cdf(5)


@pytest.mark.parametrize("rounding", ["ml", "map", "track"])
def test_rounding_goes_on_with_the_inherited_likelihoods_and_says_so(rounding):
    scenario = derived("a-cpt-d", wire_air=lambda self, air: wire_air(air, self))
    with pytest.warns(CptdspWarning, match="without mine's own wire_air"):
        run = simulate(scenario.replace(rounding=rounding), slots=500)
    assert run.digest == simulate(Scenario(devices=8, rounding=rounding), slots=500).digest
