import json
import logging

import numpy as np
import pytest
from click.testing import CliRunner

from cptdsp import CptdspWarning, Flowgraph, ParameterError, blocks, cpt
from cptdsp.cli import simulate as simulate_command
from cptdsp.cpt import Identification, Scenario
from cptdsp.experiments import (
    calibrate,
    detect,
    identify,
    identify_capture,
    record,
    simulate,
    sweep,
)

pytestmark = pytest.mark.slow

ERRORS = {"gain_error_db": 1, "phase_error_deg": 15, "hardware": "per-device"}
FIELD = Scenario(scheme="a-cpt-s", shadowing_db=8, peak_power_dbm=23, **ERRORS)
LOW = Scenario(scheme="a-cpt-s", common_gain_db=-1, traffic="poisson")


@pytest.mark.parametrize(
    ("fault", "active", "least"),
    [
        ({"common_gain_db": -1}, 50, 0.99),
        ({"phase_error_deg": 10}, 50, 0.975),
        ({"phase_error_deg": 20}, 30, 0.68),
    ],
)
def test_blind_restores_the_count(fault, active, least):
    scenario = Scenario(scheme="a-cpt-s", active=active, calibrate="blind", **fault)
    assert simulate(scenario, slots=20_000, seed=1).ci_low > least


@pytest.mark.parametrize("settings", [{"scheme": "a-cpt-s"}, {}, {"rounding": "ml"}])
def test_blind_costs_ideal_radios_nothing(settings):
    ideal = Scenario(active=50, **settings)
    plain, blind = (simulate(s, slots=20_000) for s in (ideal, ideal.replace(calibrate="blind")))
    assert blind.success > plain.success - 0.002
    assert blind.energy == plain.energy


@pytest.mark.parametrize("rounding", ["ml", "map", "track"])
def test_likelihoods_get_the_lattice_that_they_expect(rounding):
    ideal = Scenario(active=20, rounding=rounding)
    strong = ideal.replace(common_gain_db=2, calibrate="blind")
    assert simulate(strong, slots=5000).success > simulate(ideal, slots=5000).success - 0.01


def test_with_no_lattice_it_warns_and_no_bit_changes():
    plain = Scenario(scheme="u-cpt")
    with pytest.warns(CptdspWarning, match="found no lattice, and changed nothing"):
        result = simulate(plain.replace(calibrate="blind"), slots=2000)
    assert result.digest == simulate(plain, slots=2000).digest


@pytest.mark.parametrize(("active", "least"), [(5, 0.97), (30, 0.87), (50, 0.79)])
def test_devices_restore_the_count_in_the_field(active, least):
    result = simulate(FIELD.replace(active=active, calibrate="devices"), slots=20_000, seed=active)
    assert result.ci_low > least


def test_corrections_invert_the_hardware_and_the_cost_is_stated():
    scenario = Scenario(scheme="a-cpt-s", common_gain_db=-2, calibrate="devices", **ERRORS)
    learnt = calibrate(scenario)
    hardware = cpt.ReciprocityMismatch(4, phase_deg=15, gain_db=1, devices=1000)
    gains = 10 ** (-2 / 20) * hardware(np.ones(4000), np.arange(1000))[::4]
    assert abs(np.mean(learnt.corrections * gains) - 1) < 0.005
    assert np.std(learnt.corrections * gains) < 0.04
    assert (learnt.training_slots, learnt.total_feedback_bits) == (20_000, 12 * 1000 + 80)
    assert learnt.training_downlink_energy == 20_000 * 2 * 1000
    # Eight devices a slot spend p̄/β in four symbols; 15 % of the slots are 2 dB stronger.
    usual = 20_000 * 8 * 4 * np.mean(scenario.rx_power / scenario.path_gains)
    assert learnt.training_energy == pytest.approx(usual * (0.85 + 0.15 * 10**0.2), rel=0.05)


def test_the_peak_limit_stands_after_the_correction():
    scenario = Scenario(devices=2, active=1, peak_power_dbm=0, calibrate="devices")
    loud = cpt.Calibration(method="devices", training_slots=0, corrections=np.array([1e3, 1j]))
    sent = cpt.Device(scenario, calibration=loud)([1e-10] * 2, [3e-4] * 4, [0, 1])
    plain = cpt.Device(Scenario(peak_power_dbm=0))([1e-10], [3e-4] * 2)
    np.testing.assert_allclose(sent, [*np.ones(4), *1j * plain], rtol=1e-5)


def test_the_scored_slots_meet_the_same_random_numbers():
    plain = FIELD.replace(neighbor_distance_m=2000)
    ones = cpt.Calibration(method="devices", training_slots=0, corrections=np.ones(1000))
    same = simulate(plain.replace(calibrate="devices"), calibration=ones, slots=2000)
    other = simulate(plain, slots=2000)
    assert (same.digest, same.mean) == (other.digest, other.mean)


def test_processes_and_chunks_change_no_bit():
    scenario = FIELD.replace(calibrate="devices", devices=100, training_slots=2000)
    split = simulate(scenario, slots=2000, processes=3, chunk=77)
    assert split.digest == simulate(scenario, slots=2000).digest


def test_too_little_training_is_said_and_the_common_gain_still_goes():
    scenario = FIELD.replace(devices=50_000, common_gain_db=3, calibrate="devices")
    with pytest.warns(CptdspWarning, match="too little training for each device"):
        assert simulate(scenario, slots=5000).mean == pytest.approx(5, abs=0.05)


def test_devices_under_the_noise_are_left_alone():
    with pytest.warns(CptdspWarning, match="could not hear"):
        learnt = calibrate(Scenario(rx_power_dbm=-190, calibrate="devices", training_slots=200))
    assert (learnt.corrections == 1).all()


@pytest.mark.parametrize("method", ["blind", "devices"])
def test_a_users_scheme_channel_and_detector(method, monkeypatch):
    from cptdsp.cpt.schemes import base

    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))

    class Capped(cpt.CoherentScheme):
        name = "capped"

        def amplitude(self, estimate_power, path_gain):
            return np.sqrt(3e-12 / np.maximum(estimate_power, 1e-3 * path_gain))

    ideal = Scenario(scheme="capped", active=10)
    slope = ideal.model.slope
    result = simulate(
        ideal.replace(calibrate=method),
        channel=blocks.MultiplyConstant(0.8),
        detector=blocks.Function(lambda slot: slope * slot.real.mean(axis=1)),
        slots=5000,
    )
    assert result.calibration.scale == pytest.approx(1 / 0.8, rel=0.01)
    assert result.success > simulate(ideal, slots=5000).success - 0.02


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Scenario(training_slots=100), "set calibrate to blind or devices"),
        (lambda: Scenario(calibrate="blind", feedback_bits=4), "set calibrate to devices"),
        (lambda: Scenario(scheme="u-cpt", calibrate="devices"), "random phases"),
        (lambda: Identification(calibrate="blind"), "cannot be blind"),
        (lambda: Identification(calibrate="devices", detector="map"), "detector coherent"),
        (lambda: cpt.theory.predict(Scenario(calibrate="blind")), "does not model calibrate"),
        (lambda: cpt.Cell(Scenario(calibrate="devices")), "give calibration="),
        (lambda: calibrate(Scenario()), "whose calibrate is set"),
        (
            lambda: simulate(calibration=cpt.Calibration(method="blind", training_slots=9)),
            "but calibrate is none",
        ),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(ParameterError, match=words):
        make()


def test_a_new_method_brings_its_own_defaults():
    devices = Scenario(calibrate="blind").replace(calibrate="devices")
    assert (devices.training_slots, devices.feedback_bits) == (20_000, 12)
    assert devices.replace(calibrate="none") == Scenario()
    assert Scenario.from_dict(devices.to_dict()) == devices


def test_a_setting_goes_with_the_choice_that_it_served():
    devices = Scenario(calibrate="devices", training_slots=900, feedback_bits=6)
    assert devices.replace(calibrate="blind") == Scenario(calibrate="blind", training_slots=900)
    assert devices.replace(calibrate="none") == Scenario()
    weighed = {"traffic": "poisson", "rounding": "map", "prior": "poisson"}
    assert Scenario(**weighed).replace(rounding="ni") == Scenario(traffic="poisson")
    assert Identification(**weighed).replace(rounding="ni").prior == "poisson"


def test_a_coordinator_with_no_training_learns_from_its_first_slots():
    scenario = LOW.replace(calibrate="blind", training_slots=1000)
    graph, k_hat, count = Flowgraph(1), blocks.VectorSink(), blocks.VectorSink()
    cell, coordinator = cpt.Cell(scenario, np.arange(3000) % 9), cpt.Coordinator(scenario)
    graph.connect(cell["received"], coordinator, k_hat)
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    graph.connect(cell["count"], count)
    graph.run(chunk=16)
    assert np.mean(k_hat.data == count.data) > 0.99


@pytest.mark.parametrize("sps", [None, 4])
def test_detect_scales_every_slot_of_a_capture(tmp_path, sps):
    counts, path = np.random.default_rng(0).poisson(5, 7000), tmp_path / "low.sigmf-meta"
    counts[:20] = 30
    record(path, LOW, activity=counts, samples_per_symbol=sps)
    with pytest.warns(CptdspWarning, match="whole numbers.*--calibrate blind"):
        detect(path, {"common_gain_db": 0})
    result = detect(path, {"calibrate": "blind"})
    assert result.calibration.scale == pytest.approx(10 ** (1 / 20), rel=0.005)
    assert result.calibration.training_slots == 5000
    assert (result.slot == np.arange(7000)).all()
    assert np.mean(result.k_hat == counts) > 0.99
    assert np.mean(result.k_hat[:20] == 30) > 0.8


def test_detect_says_when_one_count_cannot_tell_the_step(tmp_path):
    record(path := tmp_path / "five.sigmf-meta", slots=2000)
    with pytest.warns(CptdspWarning, match="too few different counts"):
        result = detect(path, {"calibrate": "blind"})
    assert result.digest == detect(path).digest
    with pytest.raises(ParameterError, match="no feedback can reach"):
        detect(path, {"calibrate": "devices"})


def test_a_recording_of_corrected_devices_needs_no_setting(tmp_path):
    scenario = FIELD.replace(calibrate="devices", traffic="poisson", common_gain_db=1)
    digest = simulate(scenario, slots=3000, seed=4).digest
    for name, given in (("a.sigmf-meta", None), ("a.cf32", {"scheme": "a-cpt-s"})):
        record(tmp_path / name, scenario, slots=3000, seed=4)
        assert detect(tmp_path / name, given).digest == digest
    assert detect(tmp_path / "a.sigmf-meta", {"calibrate": "blind"}).calibration.problem is None


def test_identification_regains_its_success(tmp_path):
    faulty = Identification(traffic="poisson", **ERRORS)
    scenario = faulty.replace(calibrate="devices", training_slots=5000)
    result = identify(scenario, slots=1000)
    assert identify(faulty, slots=1000).success < 0.93 < 0.97 < result.success
    record(path := tmp_path / "named.sigmf-meta", scenario, slots=1000)
    assert identify_capture(path).digest == result.digest


def test_a_sweep_states_its_training_and_extends_a_file_without_any(tmp_path, caplog):
    path, how = tmp_path / "study.csv", {"precision": 0.003, "workers": 1, "seed": 3}
    sweep(LOW, {"calibrate": ["none"]}, output=path, **how)
    assert "training_energy" not in path.read_text()
    points = [{}, {"calibrate": "blind"}, {"calibrate": "blind", "scheme": "u-cpt"}]
    with caplog.at_level(logging.INFO, "cptdsp"):
        plain, blind, failed = rows = sweep(LOW, points, output=path, **how)
    assert "has 1 of 3 points already" in caplog.text
    assert "at point 2, calibration found no lattice" in caplog.text
    learnt = calibrate(LOW.replace(calibrate="blind"), seed=3)
    assert (blind["calibration_scale"], blind["training_slots"]) == (learnt.scale, 5000)
    assert (blind["training_energy"], blind["theory"]) == (learnt.training_energy, None)
    assert plain["calibration_scale"] is blind["calibration_problem"] is None
    assert failed["calibration_scale"] == 1
    assert sweep(LOW, points, output=path, **how) == rows


def test_the_command_states_what_was_spent_and_learnt():
    flags = [
        "--scheme",
        "a-cpt-s",
        "--calibrate",
        "devices",
        "--feedback-bits",
        "8",
        "--slots",
        "9",
    ]
    data = json.loads(CliRunner().invoke(simulate_command.command, [*flags, "--json"]).stdout)
    assert (data["training_slots"], data["total_feedback_bits"]) == (20_000, 8080)
    assert data["calibration_scale"] == pytest.approx(1, abs=0.005)
    text = CliRunner().invoke(simulate_command.command, flags).stdout
    assert all(words in text for words in ("20,000", "8,080", "its one training"))
