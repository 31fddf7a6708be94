from pathlib import Path

import numpy as np
import pytest

from cptdsp import Block, CptdspError, CptdspWarning, Flowgraph, ParameterError, Port, blocks, cpt
from cptdsp.experiments import identify, identify_capture, record, simulate, sweep

pytestmark = pytest.mark.slow

POISSON = cpt.Scenario(traffic="poisson")
SMALL = cpt.Identification(devices=60, active=2, traffic="poisson", symbols=24, detector="omp")


def streams(scenario, slots, seed=0):
    """Return the symbols, each slot's set of devices, and the channels."""
    graph, cell = Flowgraph(seed), cpt.Cell(scenario, np.arange(slots) % 4)
    taps = cell["received"], cell["count"], cell.air.selector, cell.air.fading
    sinks = [blocks.VectorSink() for _ in taps]
    for tap, sink in zip(taps, sinks, strict=True):
        graph.connect(tap, sink)
    graph.run()
    received, count, device, h = (sink.data for sink in sinks)
    return received, np.split(device, np.cumsum(count)[:-1]), h


@pytest.mark.parametrize(
    ("settings", "least", "slots"),
    [
        ({"symbols": 32}, 0.98, 4000),
        ({"symbols": 24}, 0.92, 2000),
        ({"symbols": 16, "detector": "covariance", "antennas": 8}, 0.99, 2000),
    ],
)
def test_success_is_at_least_that_of_independent_prototypes(settings, least, slots):
    assert identify(POISSON, slots=slots, **settings).ci_low > least


@pytest.mark.parametrize(("detector", "success"), [("omp", 0.842), ("amp", 0.85)])
def test_the_prior_sets_as_good_a_threshold_as_tuning_on_the_truth(detector, success):
    assert identify(POISSON, symbols=48, detector=detector).ci_high > success


def test_the_count_as_a_likelihood_gains_map_a_point_and_a_half():
    alone, weighed = (
        identify(POISSON, symbols=48, detector="map", count=count, slots=8000).success
        for count in ("none", "likelihood")
    )
    assert weighed - alone > 0.015


ARMS = [
    {"detector": "omp"},
    {"detector": "omp", "count": "stop"},
    {"detector": "omp", "count": "stop", "scheme": "u-cpt"},
    {"detector": "coherent", "capped": 0.05},
    {"detector": "coherent", "capped": 0.05, "count": "stop", "scheme": "u-cpt"},
    {"detector": "coherent", "capped": 0.05, "rician_factor": 3},
]


@pytest.mark.parametrize("arm", ARMS, ids=str)
def test_a_device_spends_the_same_energy_in_every_arm(arm):
    scenario = cpt.Identification(symbols=20, path_gains_db=[-100] * 50, **arm)
    graph, cell, energy = (
        Flowgraph(1),
        cpt.Cell(scenario, [5] * 20_000, energy=True),
        blocks.VectorSink(),
    )
    graph.connect(cell["energy"], energy)
    graph.connect(cell["received"], blocks.NullSink())
    graph.run()
    # A-CPT-D leaves the share of its silent devices unspent.
    unspent = 0.01 * 4 * (scenario.count != "none" and scenario.scheme == "a-cpt-d")
    expected, error = 5 * (20 - unspent) * 0.1, energy.data.std(dtype=float) / 20_000**0.5
    assert energy.data.mean(dtype=float) == pytest.approx(expected, abs=4 * error + 1e-4)


def test_arms_with_one_seed_meet_the_same_devices_and_channels():
    (_, sets, h), *others = (streams(SMALL.replace(**arm), 50) for arm in ARMS[:5])
    for _, other_sets, other_h in others:
        assert all(map(np.array_equal, sets, other_sets))
        np.testing.assert_array_equal(h, other_h)


def test_inverted_signatures_arrive_as_their_plain_sum():
    scenario = SMALL.replace(detector="coherent", capped=1e-9, noise_dbm=-200)
    received, sets, _ = streams(scenario, 40)
    expected = np.concatenate([scenario.model.signatures[s].sum(axis=0) for s in sets])
    np.testing.assert_allclose(received / scenario.model.arrival_power**0.5, expected, atol=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 3, "xi": 1e-6},
        {"scheme": "a-cpt-s"},
        {"scheme": "a-cpt-r", "count": "likelihood"},
        {"xi": 1e-6, "shadowing_db": 6, "traffic": "bursty", "fading_correlation": 0.9},
    ],
    ids=str,
)
def test_with_little_noise_every_count_leads_to_the_right_set(settings):
    scenario = SMALL.replace(symbols=64, noise_dbm=-170, **{"count": "stop"} | settings)
    result = identify(scenario, slots=300)
    assert (result.success, result.missed, result.false_alarms) == (1, 0, 0)
    assert result.downlink_energy_per_slot == pytest.approx(2000)
    assert (result.effective_slots < 300) == (scenario.traffic == "bursty")


def test_the_seed_alone_decides_the_result():
    scenario = SMALL.replace(count="likelihood")
    runs = [identify(scenario, slots=500, **how) for how in ({}, {"chunk": 7}, {"threads": 1})]
    assert len({(run.digest, run.correct, run.energy) for run in runs}) == 1
    assert identify(scenario, slots=500, seed=1).digest != runs[0].digest


class FirstTwo(Block):
    inputs, outputs = (Port("in", items=24),), (Port("out", np.int32, shape=(3,)),)

    def work(self, y):
        return np.tile([0, -1, 1], (len(y) // 24, 1))


def test_a_detector_of_ones_own_is_scored_and_swept():
    cell = cpt.Scenario(devices=4, active=2)
    alone = identify(cell, symbols=24, detector=FirstTwo(), slots=4000)
    (row,) = sweep(cell, {"symbols": [24]}, detector=FirstTwo(), slots=4000)
    assert alone.downlink_energy_per_slot == row["downlink_energy_per_slot"] == 0
    for success, missed in ((alone.success, alone.missed), (row["success"], row["missed"])):
        assert success == pytest.approx(1 / 6, abs=4 * (5 / 36 / 4000) ** 0.5)
        assert missed == pytest.approx(1, abs=4 * (1 / 3 / 4000) ** 0.5)
    with pytest.raises(ParameterError, match="and a `count`"):
        identify(cell, symbols=30, detector=FirstTwo(), count="stop")


@pytest.mark.parametrize(
    ("row", "message"),
    [([1, 4, -1, -1], "device 4"), ([0, 1, 0, 0], "device 0 many"), ([3, 0, 0, 0], "0 to 3")],
    ids=["from 1", "a mask", "filled with 0"],
)
def test_rows_that_are_no_devices_are_refused(row, message):
    detector = blocks.Function(lambda y: np.tile(row, (len(y), 1)))
    with pytest.raises(CptdspError, match=message):
        identify(cpt.Scenario(devices=4, active=2), detector=detector, slots=10)


def test_a_sweep_resumes(tmp_path):
    def run(**more):
        vary = {"symbols": [8, 16], "detector": ["omp", "amp"]}
        return sweep(cpt.Scenario(devices=60), vary, errors=20, output=tmp_path / "s.csv", **more)

    rows, progress = run(), []
    assert run(progress=progress.append) == rows
    assert not progress
    assert all(row["errors"] >= 20 and row["theory"] is None for row in rows)
    assert rows[0]["missed"] > rows[2]["missed"] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antennas": 2}, "one antenna only"),
        ({"symbols": 6, "count": "stop"}, "take 6 symbols"),
        ({"n1": 0}, "n1 must be at least 1"),
        ({"detector": "amp", "capped": 0.1}, "only for coherent"),
        ({"detector": "coherant"}, "coherent"),
        ({"devices": 10**7}, "symbols in all"),
        ({"signatures": np.ones((30, 1000))}, "a row of 30 symbols for each of the 1000"),
        ({"signatures": np.ones((30, 1000))}, "transpose"),
        ({"signatures": np.ones((200, 20))}, "set devices to 200 and symbols to 22"),
        ({"signatures": np.ones(20_000)}, "not 1000 of 20; .* symbols to 22"),
        ({"scheme": "u-cpt-o", "count": "likelihood"}, "no theory; set count to stop"),
        ({"symbols": 2000, "detector": "map"}, "up to 1024 symbols"),
        ({"devices": 10_000, "active": 2000}, "at most 1024"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(ParameterError, match=message):
        identify(cpt.Identification(**settings))


def test_counting_says_to_use_identify():
    with pytest.raises(ParameterError, match="use identify"):
        simulate(SMALL)
    with pytest.raises(ParameterError, match="cptdsp identify"):
        cpt.Scenario(symbols=32)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.npy"])
def test_a_recording_gives_what_the_simulation_does(tmp_path, name):
    table = np.exp(2j * np.pi * np.random.default_rng(1).random((60, 18)))
    scenario = SMALL.replace(antennas=2, count="stop", signatures=table)
    record(tmp_path / name, scenario, slots=300, seed=4)
    result = identify_capture(tmp_path / name, None if "sigmf" in name else scenario)
    assert result.digest == identify(scenario, slots=300, seed=4).digest
    assert result.scenario == scenario


def test_a_capture_with_a_channel_for_each_antenna_and_a_bad_slot(tmp_path):
    scenario = SMALL.replace(antennas=2, symbols=64, noise_dbm=-150)
    received, sets, _ = streams(scenario, 8)
    channels = received.reshape(8, 2, 64).transpose(0, 2, 1).reshape(-1, 2).copy()
    channels[3 * 64, 1] = np.nan
    np.save(tmp_path / "x.npy", channels[:-1])
    with pytest.warns(CptdspWarning) as warned:
        result = identify_capture(tmp_path / "x.npy", scenario, csv=tmp_path / "x.csv")
    assert ["1 of the slots invalid" in str(each.message) for each in warned] == [True, False]
    lines = [f"{n},{len(s)},{' '.join(map(str, sorted(s)))}" for n, s in enumerate(sets[:7])]
    lines[3] = "3,-1,"
    assert (tmp_path / "x.csv").read_text().splitlines() == ["slot,k_hat,devices", *lines]
    assert (result.slots, result.invalid, result.k_hat[3]) == (7, 1, -1)


@pytest.mark.parametrize("detector", ["coherent", "amp", "omp", "map", "covariance"])
def test_the_wrong_signatures_or_scale_are_warned_of(tmp_path, detector):
    scenario = cpt.Identification(traffic="poisson", symbols=48, detector=detector)
    record(path := tmp_path / "x.cf32", scenario, slots=150)
    identify_capture(path, scenario)
    others = scenario.replace(signatures=scenario.model.signatures.conj())
    for wrong, scale in ((others, 1), (scenario, 10), (scenario, 0.1)):
        with pytest.warns(CptdspWarning, match="sets may be wrong"):
            identify_capture(path, wrong, scale=scale)


def test_another_programs_recording_of_devices_that_do_not_invert(tmp_path):
    rng = np.random.default_rng(1)
    table = np.exp(2j * np.pi * rng.random((200, 30)))
    h, noise = (rng.normal(size=(100, n, 2)) @ [1, 1j] / 2**0.5 for n in (3, 30))
    y = (10**-5.5 * h @ table[[3, 50, 199]] + 1e-6 * noise).ravel()
    np.save(path := tmp_path / "x.npy", y)
    cell = {"devices": 200, "active": 3, "signatures": table}
    with pytest.warns(CptdspWarning, match="give --detector map"):
        identify_capture(path, cell)
    found = identify_capture(path, cell | {"symbols": 30}, detector="map").found
    assert np.mean([set(row) == {3, 50, 199, -1} for row in found]) > 0.75

    np.round(1e8 * y.view(float)).astype("<i2").tofile(path := tmp_path / "x.sc16")
    cell |= {"symbols": 30, "detector": "map"}
    with pytest.raises(CptdspError, match="your factor over 32768"):
        identify_capture(path, cell)
    assert identify_capture(path, cell, scale=1e8 / 32768).mean == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize(
    "settings",
    [
        {"active": 0},
        {"active": 0.2, "traffic": "poisson"},
        {"noise_dbm": -114},
        {"noise_dbm": -160},
        {"gain_error_db": 1, "phase_error_deg": 15},
        {"count": "stop"},
    ],
    ids=str,
)
def test_devices_that_do_invert_are_not_warned_of(tmp_path, settings):
    record(
        path := tmp_path / "x.sigmf-meta", cpt.Identification(devices=200, **settings), slots=300
    )
    for slots in (1, 300):
        assert identify_capture(path, length=30 * slots).slots == slots


def test_more_devices_than_expected_are_not_warned_of_if_they_are_the_right_ones(tmp_path):
    record(path := tmp_path / "x.cf32", cpt.Identification(devices=200, active=7), slots=200)
    assert identify_capture(path, {"devices": 200, "active": 2}).mean == pytest.approx(7, abs=0.1)


def test_a_recording_is_read_only_as_it_was_sent(tmp_path):
    record(path := tmp_path / "x.sigmf-meta", SMALL, slots=5)
    assert identify_capture(path, {"detector": "amp"}).slots == 5
    with pytest.raises(ParameterError, match="was sent for --symbols 24 --detector omp"):
        identify_capture(path, {"detector": "coherent"})
    record(path, cpt.Scenario(), slots=5, overwrite=True)
    with pytest.raises(ParameterError, match="no signatures"):
        identify_capture(path)


def test_a_stored_recording_still_names_its_devices(tmp_path):
    stored = Path(__file__).parents[2] / "fixtures" / "recordings" / "signatures_v1"
    identify_capture(f"{stored}.sigmf-meta", csv=tmp_path / "found.csv")
    found = (tmp_path / "found.csv").read_text().splitlines()
    assert found[1:] == stored.with_suffix(".csv").read_text().splitlines()[1:]
