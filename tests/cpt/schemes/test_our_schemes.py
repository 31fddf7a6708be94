"""The schemes and options beyond the paper's, as whole chains."""

import pickle

import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, blocks, cpt
from cptdsp.cpt import Scenario
from cptdsp.cpt.theory import NoTheoryError, predict
from cptdsp.experiments import detect, record, simulate
from cptdsp.runtime.plan.group import Group
from cptdsp.runtime.plan.grouping import fuse

REGULARIZED = Scenario(scheme="a-cpt-r", n1=1, n2=5)
SELECTING = Scenario(scheme="a-cpt-s")
AVERAGED = Scenario(scheme="u-cpt", antennas=4)
IMPAIRED = SELECTING.replace(
    debias=True, carrier_offset=0.01, timing_offset=0.1, gain_error_db=1, peak_power_dbm=20
)
WEAK = Scenario(dl_power_dbm=0, debias=True)


@pytest.mark.parametrize(
    ("scenario", "least"),
    [(REGULARIZED, 0.958), (SELECTING, 0.999), (SELECTING.replace(active=30), 0.998)],
    ids=repr,
)
def test_they_reach_their_targets_on_the_nominal_power(scenario, least):
    prediction = predict(scenario)
    assert prediction.success >= least
    # The budget is p̄/ϑ, which the error in ĥ puts up to 0.2 % below p̄/β.
    nominal = np.mean(scenario.rx_power / scenario.path_gains)
    assert 0.997 * nominal < prediction.tx_power <= nominal


@pytest.mark.parametrize(
    "scenario",
    [
        REGULARIZED,
        SELECTING.replace(active=30),
        SELECTING.replace(antennas=3, n1=3, rx_power_dbm=-118, pilot="zadoff-chu", xi=0.01),
        SELECTING.replace(dl_power_dbm=5, debias=True, traffic="poisson", active=2),
        AVERAGED,
        WEAK,
        Scenario(peak_power_dbm=12, pilot=[1, 2, 1j, 1]),
        Scenario(fading_correlation=0.5),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_simulation_and_theory_agree(scenario):
    run, prediction = simulate(scenario, slots=200_000), predict(scenario)
    chance = prediction.success
    assert run.success == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / run.slots))
    assert run.mean == pytest.approx(prediction.mean, abs=4 * np.sqrt(run.variance / run.slots))
    assert run.variance == pytest.approx(prediction.variance, rel=0.04)
    # Inverting a fade gives the power a long tail: its standard error here is up to 0.7 %.
    assert run.tx_power == pytest.approx(prediction.tx_power, rel=0.03)
    assert prediction.pmf.sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("antennas", [1, 2, 16])
@pytest.mark.slow
def test_u_cpts_variance_falls_as_one_over_the_antennas(antennas):
    run = simulate(AVERAGED.replace(antennas=antennas), slots=100_000)
    # The estimate has a gamma law, whose excess kurtosis is 6/M.
    error = np.sqrt((2 + 6 / antennas) / run.slots)
    assert run.variance == pytest.approx((5 + 0.1 / 6) ** 2 / antennas, rel=4 * error)


@pytest.mark.parametrize("scheme", ["a-cpt-f", "a-cpt-d", "a-cpt-s"])
def test_debiasing_restores_the_mean_and_pays_in_power(scheme):
    debiased = simulate(WEAK.replace(scheme=scheme), slots=200_000)
    plain = simulate(debiased.scenario.replace(debias=False), slots=200_000)
    assert plain.mean < 4.5
    assert debiased.mean == pytest.approx(5, abs=0.03)
    assert debiased.tx_power > 1.4 * plain.tx_power


@pytest.mark.parametrize("scheme", ["a-cpt-d", "a-cpt-s"])
def test_with_a_line_of_sight_the_share_xi_is_still_silent(scheme):
    scenario = Scenario(scheme=scheme, rician_factor=4, xi=0.05, active=1, noise_dbm=-200)
    run = simulate(scenario, slots=100_000)
    assert run.pmf[0] == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / run.slots))


@pytest.mark.parametrize(
    ("scheme", "share"),
    [("u-cpt", 1), ("a-cpt-f", 1), ("a-cpt-d", 0.99), ("a-cpt-r", 1), ("a-cpt-s", 1)],
)
def test_with_a_line_of_sight_the_budget_is_kept_and_the_mean_is_right(scheme, share):
    scenario = Scenario(scheme=scheme, rician_factor=10)
    run = simulate(scenario, slots=200_000)
    budget = np.mean(scenario.rx_power / scenario.path_gains)
    assert run.tx_power == pytest.approx(share * budget, rel=0.006)
    assert run.mean == pytest.approx(5, abs=0.012 + 4 * np.sqrt(run.variance / run.slots))
    with pytest.raises(NoTheoryError, match="rician_factor"):
        predict(scenario)


def test_a_worked_out_slope_holds_with_a_line_of_sight_and_a_weak_downlink():
    run = simulate(Scenario(scheme="a-cpt-f", rician_factor=10, dl_power_dbm=0), slots=100_000)
    assert run.mean == pytest.approx(5, abs=4 * np.sqrt(run.variance / run.slots))


def test_regularisation_follows_the_design_and_never_the_true_count():
    chosen = REGULARIZED.model.regularization
    assert chosen == pytest.approx(0.002, rel=0.15)
    assert REGULARIZED.replace(active=30).model.regularization == chosen
    busy = REGULARIZED.replace(active=30, design_active=30)
    assert predict(busy).success > predict(REGULARIZED.replace(active=30)).success + 0.01


def test_selection_among_one_antenna_is_a_cpt_d():
    # A-CPT-D leaves its silent devices' 1 % of the budget unspent.
    one = predict(SELECTING.replace(antennas=1, xi=0.01, rx_power_dbm=-110 + 10 * np.log10(0.99)))
    assert one.success == pytest.approx(predict(Scenario()).success, abs=1e-6)


def test_the_theory_of_selection_refuses_what_it_would_get_wrong():
    with pytest.raises(NoTheoryError, match="strong downlink"):
        predict(SELECTING.replace(path_gains_db=[-90, -125], active=2, dl_power_dbm=0))
    with pytest.raises(NoTheoryError, match="up to 1000"):
        predict(SELECTING.replace(devices=10**4, active=1001))


@pytest.mark.parametrize(
    "scenario", [REGULARIZED, SELECTING, AVERAGED, IMPAIRED, Scenario(rician_factor=3)], ids=repr
)
def test_a_whole_chain_is_one_fused_group(scenario):
    graph, cell, coordinator = Flowgraph(), cpt.Cell(scenario), cpt.Coordinator(scenario)
    graph.connect(cell, coordinator, blocks.NullSink())
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    graph.connect(cell["count"], blocks.NullSink())
    left = [type(block) for block in fuse(graph._netlist()).blocks if block.outputs]
    assert left == [cpt.FixedActivity, Group]


def test_the_seed_alone_decides_the_result():
    scenario = IMPAIRED.replace(fading_correlation=0.9, traffic="poisson")
    ways = [{}, {"chunk": 37, "threads": 1}, {"processes": 3}]
    runs = [simulate(scenario, slots=3000, **way) for way in ways]
    assert len({(run.digest, run.mean) for run in runs}) == 1


@pytest.mark.parametrize("scenario", [REGULARIZED, SELECTING, AVERAGED, WEAK], ids=repr)
def test_a_recording_gives_what_the_simulation_does(scenario, tmp_path):
    path = tmp_path / "cell.sigmf-meta"
    assert record(path, scenario, slots=2000).samples == 2000 * scenario.model.received_symbols
    histogram = np.bincount(detect(path).k_hat)
    np.testing.assert_array_equal(histogram, simulate(scenario, slots=2000).histogram)


def test_a_scheme_brings_its_own_defaults_but_overrules_no_setting():
    assert (SELECTING.antennas, SELECTING.xi) == (2, 1e-5)
    assert Scenario().replace(n2=5).replace(scheme="a-cpt-s") == SELECTING.replace(n2=5)
    assert pickle.loads(pickle.dumps(SELECTING)).replace(scheme="a-cpt-d") == Scenario()
    assert Scenario(xi=0.01).replace(scheme="a-cpt-s").xi == 0.01
    assert Scenario.from_dict(IMPAIRED.to_dict()) == IMPAIRED
    assert repr(SELECTING.replace(xi=0.01)) == "Scenario(scheme='a-cpt-s', xi=0.01)"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antennas": 2}, "choose among a-cpt-s, u-cpt"),
        ({"scheme": "u-cpt", "debias": True}, "u-cpt has no use for debias"),
        ({"design_active": 9}, "choose among a-cpt-r"),
        ({"scheme": "a-cpt-s", "antennas": 3}, "n1 must be at least 3"),
        ({"scheme": "a-cpt-s", "n2": 1}, "n2 must be at least 2"),
        ({"scheme": "a-cpt-s", "rounding": "ml"}, "rounding must be ni"),
        ({"scheme": "a-cpt-s", "pilot": [1, 2, 1, 1]}, "same magnitude"),
        ({"scheme": "u-cpt", "antennas": 0}, "antennas must be"),
        ({"debias": True, "rician_factor": 1}, "line of sight"),
        ({"debias": "no"}, "true or false"),
        ({"rician_factor": -3}, "at least 0"),
        ({"carrier_offset": 200}, "at most 0.5"),
        ({"prior": "poisson"}, "set rounding to map"),
        ({"hold_slots": 5}, "set traffic to bursty"),
        ({"rounding": "map", "prior": [0.5, -0.1]}, "K = 1 is -0.1"),
        ({"rounding": "map", "prior": [0, 0]}, "above 0"),
        ({"rounding": "map", "prior": [1] * 7, "devices": 5}, "above devices"),
    ],
)
def test_what_makes_no_sense_is_refused(settings, message):
    with pytest.raises(ParameterError, match=message):
        Scenario(**settings)
