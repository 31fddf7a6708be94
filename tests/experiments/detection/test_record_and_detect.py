"""`record` and `detect` on aligned symbols."""

import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given, strategies as st

from cptdsp import CptdspError, CptdspWarning, Flowgraph, Tag, blocks, captures
from cptdsp.cpt import Scenario
from cptdsp.cpt.schemes.base import scheme_classes
from cptdsp.experiments import detect, record, simulate
from cptdsp.experiments.shared.slot_tables import _rows
from tests.transport.peers import new_address

FIXTURES = Path(__file__).parents[2] / "fixtures" / "recordings"
SHIPPED = [name for name, kind in scheme_classes().items() if kind.__module__.startswith("cptdsp")]
COUNTS = np.random.default_rng(1).integers(0, 20, 500)
# A-CPT-D at the defaults: each device arrives at √ρ, and p̄/ρ = 4.0737.
SYMBOLS = np.repeat(COUNTS * np.sqrt(1e-11 / 4.0737), 4).astype(np.complex64)


@pytest.fixture
def plain(tmp_path):
    SYMBOLS.tofile(tmp_path / "plain.cf32")
    return tmp_path / "plain.cf32"


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_file_that_numpy_wrote(plain, tmp_path):
    result = detect(plain, csv=tmp_path / "k.csv")
    table = read_csv(tmp_path / "k.csv")
    assert table.dtype.names == ("slot", "k_hat", "k_relaxed")
    assert table["slot"].tolist() == result.slot.tolist() == list(range(500))
    assert table["k_hat"].tolist() == result.k_hat.tolist() == COUNTS.tolist()
    assert table["k_relaxed"] == pytest.approx(COUNTS + 0.01 * (1 + COUNTS) / 0.99**2, abs=5e-4)
    assert result.histogram.tolist() == np.bincount(COUNTS).tolist()


@pytest.mark.parametrize("scheme", SHIPPED)
def test_record_then_detect_equals_simulate(tmp_path, scheme):
    scenario = Scenario(scheme=scheme, traffic="poisson", rx_power_dbm=-107)
    record(tmp_path / "a", scenario, slots=5000, truth=tmp_path / "truth.csv", seed=7)
    result, expected = detect(tmp_path / "a"), simulate(scenario, slots=5000, seed=7)
    truth = read_csv(tmp_path / "truth.csv")
    assert (result.scenario, result.digest) == (scenario, expected.digest)
    assert (result.mean, result.variance) == pytest.approx((expected.mean, expected.variance))
    assert truth["slot"].tolist() == list(range(5000))
    assert np.count_nonzero(truth["k"] == result.k_hat) == expected.correct


def test_the_metadata_is_valid_sigmf_and_given_settings_win(tmp_path):
    scenario = Scenario(scheme="u-cpt", n2=6, pilot="zadoff-chu", active=50)
    record(tmp_path / "a", scenario, slots=300, sample_rate=1e5, seed=9)
    recording = sigmf.fromfile(tmp_path / "a")
    recording.validate()
    noted = recording.get_global_info()
    assert (noted["cptdsp:version"], noted["cptdsp:seed"], noted["cptdsp:scale"]) == (1, 9, 1)
    louder = detect(tmp_path / "a", {"rx_power_dbm": -100})
    assert louder.k_relaxed == pytest.approx(detect(tmp_path / "a").k_relaxed / 10, abs=1e-4)
    assert detect(tmp_path / "a", {"devices": 40}).k_hat.max() == 40


def test_another_rounding_sets_the_noted_prior_aside(tmp_path):
    record(tmp_path / "a", Scenario(rounding="map", prior=[0, 0, 1]), slots=300)
    assert set(detect(tmp_path / "a").k_hat) == {2}
    assert detect(tmp_path / "a", {"rounding": "ni"}).digest == simulate(slots=300).digest


@pytest.mark.parametrize("format", ["cu8", "sc16"])
def test_integers_fill_their_range_and_keep_their_scale(tmp_path, format):
    exact = simulate(slots=30_000)
    made = record(tmp_path / "a", slots=30_000, format=format)
    assert 0.5 < abs(captures.FileSource(tmp_path / "a").read().view("f4")).max() < 1
    result = detect(tmp_path / "a")
    assert (result.mean, result.variance) == pytest.approx((exact.mean, exact.variance), rel=0.003)

    raw = made.files[1].rename(tmp_path / f"raw.{format}")
    with pytest.raises(CptdspError, match="give the --scale"):
        detect(raw)
    assert detect(raw, scale=float(f"{made.scale:.2g}")).digest == result.digest


def test_a_bad_sample_spoils_its_slot_alone_and_a_partial_slot_is_reported(tmp_path):
    x = SYMBOLS[:-1].copy()
    x[[9, 40]] = np.nan, 1j * np.inf
    x.tofile(tmp_path / "x.cf32")
    with pytest.warns(CptdspWarning, match="invalid"), pytest.warns(match="3 of 4 samples"):
        result = detect(tmp_path / "x.cf32", csv=tmp_path / "k.csv")
    assert (result.slots, result.invalid, result.left_over) == (499, 2, 3)
    assert result.k_hat.tolist() == np.where(np.isin(range(499), [2, 10]), -1, COUNTS[:-1]).tolist()
    assert (tmp_path / "k.csv").read_text().splitlines()[3] == "2,-1,nan"


def test_samples_on_another_scale_are_pointed_out(tmp_path):
    (1e5 * SYMBOLS).tofile(tmp_path / "x.cf32")
    with pytest.warns(CptdspWarning, match="give --scale"):
        detect(tmp_path / "x.cf32")


def test_slots_keep_their_numbers_across_gaps_in_a_recording(tmp_path):
    kept = np.r_[0:102, 131:400, 800:2000]
    tags = [Tag(102, "gap", 29), Tag(371, "gap", 400)]
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(SYMBOLS[kept], tags=tags), captures.FileSink(tmp_path / "a"))
    graph.run()
    with pytest.warns(CptdspWarning, match="gaps cost 108"):
        result = detect(tmp_path / "a")
    assert result.slot.tolist() == [*range(25), *range(33, 100), *range(200, 500)]
    assert np.array_equal(result.k_hat, COUNTS[result.slot])


def test_over_a_pipe():
    pipe = {"timeout_s": 100}
    with new_address("ipc") as address, ThreadPoolExecutor() as pool:
        sending = pool.submit(record, address, slots=50_000, pipe=pipe, seed=2)
        assert detect(address, pipe=pipe).digest == simulate(slots=50_000, seed=2).digest
        assert sending.result().slots == 50_000


def test_the_tracker_adds_its_probability(tmp_path):
    for name, options in (("aligned", {}), ("framed", {"samples_per_symbol": 2})):
        record(tmp_path / name, Scenario(scheme="u-cpt", devices=40), slots=300, **options)
        result = detect(tmp_path / name, {"rounding": "track"}, csv=tmp_path / f"{name}.csv")
        written = read_csv(tmp_path / f"{name}.csv")["probability"]
        assert written == pytest.approx(result.probability, abs=1e-6)
        assert written.min() > 0 and written.max() <= 1
        assert detect(tmp_path / name, {"rounding": "track"}, keep=False).digest == result.digest


@pytest.mark.slow
def test_memory_does_not_grow_with_the_capture(plain, tmp_path, monkeypatch):
    monkeypatch.setattr("cptdsp.runtime.engine.scheduler.usable_cores", lambda: 2)
    detect(plain, csv=tmp_path / "warm.csv")
    with plain.open("r+b") as file:
        file.truncate(32 * 30_000_000)
    tracemalloc.start()
    try:
        result = detect(plain, csv="/dev/null", keep=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (result.slots, len(result.k_hat)) == (30_000_000, 0)
    # K alone would take 120 MB. Each thread has room for a chunk in each queue.
    assert peak < 100e6


@given(
    first=st.integers(0, 2**60),
    rows=st.lists(st.tuples(st.integers(-1, 10**7), st.floats(width=32)), min_size=1, max_size=4),
)
def test_rows_are_written_as_python_would(first, rows):
    k, values = zip(*rows, strict=True)
    expected = "".join(f"{first + n},{a},{b:.6f}\n" for n, (a, b) in enumerate(rows))
    assert _rows(first, np.int32(k), [np.float32(values)]).decode() == expected


def test_no_file_is_replaced_without_leave_and_no_input_at_all(plain, tmp_path):
    table = tmp_path / "k.csv"
    table.write_text("mine")
    refused = [
        (lambda: detect(plain, csv=table), "exists"),
        (lambda: detect(plain, csv=plain, overwrite=True), "also an input"),
        (lambda: record(plain), "exists"),
        (lambda: record(tmp_path / "new", truth=table), "exists"),
        (lambda: record(tmp_path / "new", truth=tmp_path / "new.sigmf-meta"), "two outputs"),
        (lambda: record("-", format="cf32", truth="-"), "standard output"),
    ]
    for attempt, message in refused:
        with pytest.raises(CptdspError, match=message):
            attempt()
    assert sorted(tmp_path.iterdir()) == [table, plain]
    assert (table.read_text(), plain.read_bytes()) == ("mine", SYMBOLS.tobytes())


@pytest.mark.parametrize(
    ("noted", "message"),
    [
        ({"cptdsp:version": 2}, "newer"),
        ({"cptdsp:scenario": "u-cpt"}, "cptdsp:scenario must be"),
        ({"cptdsp:scenario": {"xi": 7}}, "carries, xi must"),
        ({"cptdsp:samples_per_symbol": "four"}, "cptdsp:samples_per_symbol must"),
        ({"core:num_channels": 2}, "--channel"),
        ({"core:datatype": "rf32_le"}, "needs I and Q"),
    ],
)
def test_metadata_that_cannot_be_used(tmp_path, noted, message):
    SYMBOLS.tofile(tmp_path / "a.sigmf-data")
    document = {"global": {"core:datatype": "cf32_le", "core:version": "1.0.0"} | noted}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(document))
    with pytest.raises(CptdspError, match=message):
        detect(tmp_path / "a")


def test_less_than_a_slot(plain):
    with pytest.raises(CptdspError, match="no whole slot: it gave 3 samples"):
        detect(plain, length=3)


def test_the_first_version_of_a_recording_still_opens():
    result = detect(FIXTURES / "aligned_v1.sigmf-meta")
    assert (result.scenario.n2, result.k_hat.tolist()) == (3, list(range(10)))


@pytest.mark.parametrize("used", [{}, {"shadowing_db": 3}])
def test_a_recording_notes_a_newer_setting_only_if_it_is_used(tmp_path, used):
    record(path := tmp_path / "x.sigmf-meta", Scenario(**used), slots=10)
    noted = json.loads(path.read_text())["global"]["cptdsp:scenario"]
    assert noted.keys() & {"xi", "hardware", "shadowing_db", "calibrate"} == {"xi", *used}
