"""What is each device's own, and the gain that they share."""

import numpy as np
import pytest
from scipy import stats

from cptdsp import CptdspWarning, cpt, testing
from cptdsp.cpt import Scenario, theory
from cptdsp.cpt.laws.coverage import NoTheoryError
from cptdsp.experiments import simulate

Q = 2000
EVERYONE = np.arange(Q)


def shadowing_db(**settings):
    plain = Scenario(**settings)
    return 10 * np.log10(plain.replace(shadowing_db=8).path_gains / plain.path_gains)


def own_errors(seed=None):
    """Return each device's errors, measured from its bursts, over their stated RMS."""
    ones, seeded = np.ones(Q), {"devices": Q, "seed": seed}
    gain = cpt.ReciprocityMismatch(1, phase_deg=10, gain_db=2, **seeded)(ones, EVERYONE)
    turn = cpt.CarrierOffset(1, offset=0.01, delay=1, **seeded)(ones, EVERYONE)
    spill = cpt.TimingOffset(3, offset=0.01, rolloff=0, **seeded)(np.tile([0, 1, 0], Q), EVERYONE)
    return [
        np.angle(gain, deg=True) / 10,
        20 * np.log10(abs(gain)) / 2,
        np.angle(turn) / (2 * np.pi * 0.01),
        (spill[2::3] - spill[::3]).real / 0.02,
    ]


def test_all_are_gaussian_and_independent_of_each_other_and_of_distance():
    values = [shadowing_db(devices=Q) / 8, *own_errors()]
    for each in values:
        assert stats.kstest(each, "norm").statistic < 0.005
    correlations = np.corrcoef([*values, EVERYONE]) - np.eye(6)
    assert abs(correlations).max() < 3.5 / np.sqrt(Q)


def test_they_are_the_same_for_every_seed_and_release():
    assert np.array_equal(own_errors(1), own_errors(2))
    ranks = [np.argsort(each)[:2].tolist() for each in (shadowing_db(devices=Q), *own_errors())]
    assert ranks == [[1247, 843], [68, 1407], [1450, 193], [1745, 1039], [1941, 1605]]


def test_listed_gains_are_shadowed_too_and_stay_within_the_limits():
    assert shadowing_db(path_gains_db=[-100] * 50) == pytest.approx(shadowing_db(devices=50))
    gains = Scenario(path_gains_db=[-250, -1] * 20, shadowing_db=20).path_gains
    assert (gains.min(), gains.max()) == pytest.approx((1e-25, 1), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: cpt.CarrierOffset(4, offset=0.1, devices=6),
        lambda: cpt.TimingOffset(4, offset=0.3, devices=6),
        lambda: cpt.ReciprocityMismatch(4, phase_deg=30, gain_db=1, devices=6),
    ],
)
def test_an_error_follows_its_device(make):
    who = np.arange(60) * 5 % 6
    y = testing.check_block(make(), np.ones(240), who).data.reshape(10, 6, 4)
    assert (y == y[0]).all() and len(np.unique(y[0], axis=0)) == 6
    with pytest.raises(ValueError, match="device's number"):
        make()(np.ones(4), [6])


def test_a_cell_gives_each_device_its_error():
    quiet = {"devices": Q, "noise_dbm": -200, "xi": 1e-9}
    scenario = Scenario(phase_error_deg=10, gain_error_db=2, hardware="per-device", **quiet)
    phase, gain, *_ = own_errors()
    expected = np.sum(10 ** (gain / 10) * np.exp(1j * np.radians(10 * phase)))
    received, _ = cpt.Cell(scenario, [Q] * 3, seed=5)(12)
    assert received / np.sqrt(scenario.model.arrival_power) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": "u-cpt", "common_gain_db": 3},
        {"scheme": "a-cpt-f", "common_gain_db": -2, "rounding": "ml"},
        {"common_gain_db": 0.7, "rounding": "map", "traffic": "poisson", "peak_power_dbm": 12},
        {"shadowing_db": 8, "peak_power_dbm": 15, "dl_power_dbm": 20},
        pytest.param({"scheme": "a-cpt-s", "common_gain_db": -1}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*without common_gain_db")
def test_the_theory_agrees_with_a_simulation(settings):
    scenario = Scenario(**settings)
    run, exact = simulate(scenario, slots=200_000, seed=1), theory.predict(scenario)
    assert run.success == pytest.approx(exact.success, abs=run.ci_high - run.ci_low)
    assert run.mean == pytest.approx(exact.mean, abs=4 * np.sqrt(exact.variance / run.slots))
    assert run.tx_power == pytest.approx(exact.tx_power, rel=0.02)


def test_the_coordinator_does_not_know_the_common_gain():
    low, x = Scenario(common_gain_db=-3), np.linspace(0, 30, 500)
    assert low.model.slope == Scenario().model.slope
    with pytest.warns(CptdspWarning, match="without common_gain_db"):
        rule = cpt.MaximumLikelihoodRounding(low)
    assert np.array_equal(rule(x), cpt.MaximumLikelihoodRounding(Scenario())(x))


@pytest.mark.usefixtures("own_schemes")
def test_the_theory_refuses_what_it_does_not_cover():
    class Own(type(Scenario().model)):
        name = "own"

        def distribution(self, active):
            return Scenario().model.distribution(active)

    with pytest.raises(NoTheoryError, match="own does not model common_gain_db"):
        theory.predict(Scenario(scheme="own", common_gain_db=1))
    with pytest.raises(NoTheoryError, match="no formula for common_gain_db"):
        theory.predict(Scenario(common_gain_db=1), method="paper")
    with pytest.raises(NoTheoryError, match="neighbor_distance_m"):
        theory.predict(Scenario(neighbor_distance_m=1000, common_gain_db=1))


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["per-slot", "per-device"])
@pytest.mark.parametrize(("active", "success"), [(5, 0.89), (30, 0.26)])
def test_field_conditions_cost_what_an_independent_model_found(hardware, active, success):
    field = {"shadowing_db": 8, "peak_power_dbm": 23, "phase_error_deg": 15, "gain_error_db": 1}
    scenario = Scenario(scheme="a-cpt-s", active=active, hardware=hardware, **field)
    assert simulate(scenario, slots=50_000).success == pytest.approx(success, abs=0.02)
