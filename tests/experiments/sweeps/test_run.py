import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cptdsp import CptdspError, ParameterError, blocks
from cptdsp.cpt import CoherentScheme, Scenario, Score
from cptdsp.cpt.schemes import base
from cptdsp.experiments import sweep
from cptdsp.experiments.sweeps import batches as sweep_batches
from cptdsp.experiments.sweeps.stopping import Stopping
from cptdsp.experiments.sweeps.workers import open_workers

FIXTURES = Path(__file__).parents[2] / "fixtures" / "sweeps"
SMALL = {"scheme": ["u-cpt", "a-cpt-d"], "active": [0, 3]}


def small(output=None, **options):
    return sweep(Scenario(), SMALL, output=output, **{"slots": 5000, **options})


def test_every_combination_is_run_and_agrees_with_theory():
    done = []
    rows = small(slots=100_000, progress=done.append)
    points = [(row["scheme"], row["active"]) for row in rows]
    assert points == [("u-cpt", 0), ("u-cpt", 3), ("a-cpt-d", 0), ("a-cpt-d", 3)]
    for row in rows:
        assert row["success"] == row["correct"] / row["slots"]
        assert abs(row["success"] - row["theory"]) <= row["ci_high"] - row["ci_low"]
    budget = 1e-11 * np.mean(1 / Scenario().path_gains)
    assert [row["tx_power"] for row in rows[:2]] == [None, pytest.approx(budget, rel=0.02)]
    assert done == sorted(done) and done[-1] == 4


def test_a_long_point_is_split_into_batches_with_seeds_of_their_own(batches):
    [row] = sweep(Scenario(), [{"active": 1000}], slots=20_000, workers=2)
    slots, seeds = zip(*batches, strict=True)
    assert sum(slots) == row["slots"] == 20_000
    assert len(set(seeds)) == len(seeds) == 3


def test_a_precision_stops_each_point_soon_after_it_is_met_whatever_the_workers():
    serial, *parallel = (small(slots=None, precision=0.002, workers=n) for n in (1, 2, 7))
    assert parallel == [serial, serial]
    for row in serial:
        assert (row["ci_high"] - row["ci_low"]) / 2 <= 0.002
        needed = 1.96**2 * row["success"] * (1 - row["success"]) / 0.002**2
        assert row["slots"] <= max(1.6 * needed, 4096)
    assert small(slots=None, precision=0.002, seed=1) != serial


def test_an_error_count_stops_each_point_soon_after_it_is_met_whatever_the_workers(caplog):
    serial, parallel = (small(slots=200_000, errors=500, workers=n) for n in (1, 7))
    assert serial == parallel
    assert [row["stopped_by"] for row in serial] == ["slots", "errors", "errors", "errors"]
    assert (serial[0]["slots"], serial[0]["errors"]) == (200_000, 0)
    for row in serial[1:]:
        assert row["errors"] == row["slots"] - row["correct"] >= 500
        assert row["slots"] <= max(1.6 * 500 / row["error_rate"], 4096)
    assert "point 0 hit the cap of 200,000 slots before 500 errors" in caplog.text


def test_errors_or_precision_stops_a_point_whichever_comes_first():
    rows = small(slots=None, errors=500, precision=0.001)
    assert [row["stopped_by"] for row in rows] == ["precision", "errors", "errors", "errors"]


def test_a_precision_is_that_of_the_widened_interval():
    study = Scenario(traffic="bursty", active=12), [{}]
    [row], [again] = (sweep(*study, precision=0.01, workers=n) for n in (1, 3))
    assert row == again and row["ci_high"] - row["ci_low"] <= 0.02
    assert row["slots"] > 5 * row["effective_slots"]


def test_batches_that_end_out_of_order_are_added_in_order():
    point = sweep_batches.Point(0, Scenario(), {}, Stopping(10**6, precision=0.01), 0)
    point.add(2, Score(slots=10**5, correct=5))
    point.add(1, Score(slots=10**4, correct=5000))
    assert not point.finished
    point.add(0, Score(slots=100, correct=50))
    assert (point.finished, point.score.slots, point.score.correct) == (True, 10_100, 5050)


def test_a_point_without_theory_still_runs():
    rows = sweep(Scenario(), {"rician_factor": [0, 5]}, slots=2000)
    assert [row["theory"] is None for row in rows] == [False, True]


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_pandas_opens_the_file_and_a_row_rebuilds_its_scenario(tmp_path, suffix):
    scenario = Scenario(path_gains_db=np.linspace(-120, -90, 100), pilot=[1, 1j, -1, 1])
    path = tmp_path / f"k.{suffix}"
    rows = sweep(scenario, {"active": np.arange(2, 4)}, slots=2000, output=path, seed=9)
    frame = getattr(pd, f"read_{suffix}")(path)
    assert frame["correct"].tolist() == [row["correct"] for row in rows]
    assert frame[["seed", "format_version"]].to_numpy().tolist() == [[9, 2], [9, 2]]
    assert frame["path_gains_db"][1] == "as point 0"
    fields = {name: rows[0][name] for name in scenario.to_dict()}
    assert Scenario.from_dict(fields) == scenario.replace(active=2)
    assert sweep(scenario, {"active": [2, 3]}, slots=2000, output=path, seed=9) == rows


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_an_interrupted_sweep_resumes_with_only_the_missing_points(tmp_path, batches, suffix):
    def interrupt(done):
        if done >= 2:
            raise KeyboardInterrupt

    whole, resumed = tmp_path / f"whole.{suffix}", tmp_path / f"resumed.{suffix}"
    with pytest.raises(KeyboardInterrupt):
        small(resumed, workers=1, progress=interrupt)
    rows = small(resumed)
    assert len(batches) == 4
    assert rows == small(whole)
    assert resumed.read_bytes() == whole.read_bytes()


def test_a_killed_command_resumes_to_the_same_counts(tmp_path):
    path = tmp_path / "k.csv"
    arguments = ["sweep", "--vary", "active=1:8", "--slots", "1e6", "--workers", "1", "-o", path]
    launch = [sys.executable, "-c", "from cptdsp.cli.main import main; main()"]
    with subprocess.Popen([*launch, *arguments]) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert 1 <= len(pd.read_csv(path)) < 8
    study = Scenario(), {"active": range(1, 9)}
    assert sweep(*study, output=path) == sweep(*study)


@pytest.mark.parametrize(
    ("scenario", "vary", "options", "cause"),
    [
        (Scenario(), SMALL, {"seed": 1}, "seed was 0 and is now 1"),
        (Scenario(), SMALL, {"slots": 10}, "max_slots was 5000 and is now 10"),
        (Scenario(), SMALL, {"precision": 0.1}, "precision was unset"),
        (Scenario(), SMALL, {"errors": 9}, "target_errors was unset and is now 9"),
        (Scenario(), SMALL, {"channel": blocks.Conjugate()}, "own_blocks was unset"),
        (Scenario(xi=0.1), SMALL, {}, r"xi was 0\.01 and is now 0\.1"),
        (Scenario(), SMALL | {"active": [0, 4]}, {}, "other settings"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, scenario, vary, options, cause):
    small(path := tmp_path / "k.csv")
    before, options = path.read_bytes(), {"slots": 5000, "output": path, **options}
    with pytest.raises(CptdspError, match=cause):
        sweep(scenario, vary, **options)
    assert path.read_bytes() == before
    sweep(scenario, vary, overwrite=True, **options)
    assert path.read_bytes() != before


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: "my notes\n", "not a sweep's"),
        (lambda text: text.replace(",1\n", ",3\n"), "format version 3"),
        (lambda text: text.replace("\n", ",mine\n"), "column 'mine'"),
        (lambda text: text.replace("correct", "hits"), "column 'hits'"),
        (lambda text: text.replace(",5000,", ",5.000,", 1), "damaged row for point 0"),
        (lambda text: text.replace(",0,1.0,", ",0,,", 1), "success or interval is missing"),
    ],
)
def test_a_file_that_saving_would_harm_is_refused(tmp_path, edit, cause):
    path = tmp_path / "k.csv"
    path.write_text(text := edit((FIXTURES / "v1.csv").read_text()))
    with pytest.raises(CptdspError, match=cause):
        small(path)
    assert path.read_text() == text


@pytest.mark.parametrize("name", ["v1.csv", "v1.json"])
def test_a_version_1_file_opens(tmp_path, batches, name):
    rows = small(shutil.copy(FIXTURES / name, tmp_path))
    saved = json.loads((FIXTURES / "v1.json").read_text())
    assert not batches
    assert [row["correct"] for row in rows] == [row["correct"] for row in saved]


@pytest.mark.parametrize("name", ["v1.csv", "v1.json"])
def test_a_version_1_file_resumes_and_gains_the_later_columns(tmp_path, batches, name):
    text = (FIXTURES / name).read_text()
    cut = json.dumps(json.loads(text)[:3]) if "json" in name else text[: text.index("\n3,")]
    (path := tmp_path / name).write_text(cut)
    resumed = small(path)
    assert len(batches) == 1 and resumed == small(path)
    assert resumed[3] == small()[3]
    assert [row["errors"] for row in resumed[:3]] == [0, 4384, 75]
    assert [row["downlink_energy_per_slot"] for row in resumed] == [0, 0, 2000, 2000]
    old = resumed[2]
    assert (old["error_rate"], old["effective_slots"], old["stopped_by"]) == (0.015, 5000, "slots")
    assert old["error_ci_low"] < 0.015 < old["error_ci_high"]


def test_a_version_1_row_of_dependent_slots_is_kept_and_warned_of(tmp_path, batches, caplog):
    (path := tmp_path / "k.csv").write_text((FIXTURES / "v1_bursty.csv").read_text())
    rows = sweep(Scenario(), {"traffic": ["poisson", "bursty"]}, precision=0.005, output=path)
    assert not batches and "the slots of point 1 as independent" in caplog.text
    assert [row["effective_slots"] for row in rows] == [rows[0]["slots"], None]
    [again] = sweep(Scenario(), {"traffic": ["poisson"]}, precision=0.005)
    assert (again["slots"], again["correct"]) == (rows[0]["slots"], rows[0]["correct"])


def test_a_file_saved_again_by_a_spreadsheet_resumes(tmp_path):
    frame = pd.read_csv(FIXTURES / "v1.csv", dtype=str).replace(
        r"^(-?\d+)\.(\d+)$", r"\1,\2", regex=True
    )
    frame.to_csv(path := tmp_path / "k.csv", sep=";", encoding="utf-16", index=False)
    assert small(path) == small(shutil.copy(FIXTURES / "v1.csv", tmp_path))


def test_a_users_scheme_sweeps_and_its_name_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))

    class Root(CoherentScheme):
        name = "=root"

        def amplitude(self, estimate_power, path_gain):
            return np.sqrt(self.scenario.rx_power) * (estimate_power * path_gain) ** -0.25

    [row] = sweep(Scenario(), {"scheme": ["=root"]}, slots=50_000, output=tmp_path / "k.csv")
    assert row["success"] == pytest.approx(row["theory"], abs=0.01)
    assert pd.read_csv(tmp_path / "k.csv")["scheme"][0] == "'=root"


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({"actve": [1]}, {}, "did you mean 'active'"),
        ({"active": [1, 2000]}, {}, "at active=2000"),
        ({"active": 3}, {}, "must be a list"),
        ({"scheme": "u-cpt"}, {}, "must be a list"),
        ({"active": []}, {}, "has none"),
        ({"active": range(10**12), "n2": range(1, 10**12)}, {}, "has more"),
        ("active", {}, "vary must be like"),
        (SMALL, {"precision": 0}, "precision"),
        (SMALL, {"errors": 0}, "errors"),
        (SMALL, {"channel": np.conj}, "must be a block"),
        (SMALL, {"detector": blocks.StreamToVector(2)}, "at scheme=u-cpt, active=0: the detector"),
        (SMALL, {"workers": 0}, "workers"),
        (SMALL, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "workers or scheduler"),
        (SMALL, {"scheduler": 8786}, "scheduler must be"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(batches, vary, options, cause):
    with pytest.raises(ParameterError, match=cause):
        sweep(Scenario(), vary, **options)
    assert not batches


@pytest.mark.parametrize("name", ["k.csv", "k.json"])
def test_a_file_is_extended_with_more_points(tmp_path, name):
    options = {"slots": 500, "output": tmp_path / name}
    sweep(Scenario(), {"active": [1, 3]}, **options)
    done = []
    rows = sweep(Scenario(), {"active": [1, 2, 3]}, progress=done.append, **options)
    assert done[0] >= 2
    assert rows == sweep(Scenario(), {"active": [1, 2, 3]}, slots=500, output=tmp_path / f"b{name}")
    assert (tmp_path / name).read_text() == (tmp_path / f"b{name}").read_text()


def test_ctrl_c_does_not_wait_for_a_running_batch():
    started, release = threading.Event(), threading.Event()
    with pytest.raises(KeyboardInterrupt), open_workers(1, None) as pool:
        batch = pool.executor.submit(lambda: (started.set(), release.wait(30)))
        started.wait()
        raise KeyboardInterrupt
    assert batch.running()
    release.set()
