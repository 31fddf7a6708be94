"""A sweep's rows last exactly as long as the code of the user's scheme."""

import subprocess
import sys

import pandas as pd
import pytest

import cptdsp
from cptdsp.cpt import Scenario
from cptdsp.cpt.schemes.base import scheme_classes
from cptdsp.experiments import sweep
from cptdsp.experiments.sweeps.scheme_code import code_mark

RAISED_FLOOR = "FLOOR = 0.01", "FLOOR = 1.0"


def study(output=None, schemes=("a-cpt-f", "mine"), active=(5,), **options):
    vary = {"scheme": schemes, "active": active}
    return sweep(Scenario(devices=10), vary, slots=500, workers=1, output=output, **options)


def stop_after_a_point(done):
    if done >= 1:
        raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def _no_theory(monkeypatch):
    """It takes longer than the slots."""

    def refuse(scenario):
        raise cptdsp.ParameterError

    monkeypatch.setattr("cptdsp.experiments.sweeps.experiment.predict", refuse)


@pytest.mark.parametrize(
    "edit",
    [
        pytest.param(("np.sqrt(self.budget /", "np.sqrt(2 * self.budget /"), id="method"),
        pytest.param(RAISED_FLOOR, id="constant"),
        pytest.param(("np.maximum(power,", "np.add(power,"), id="helper"),
        pytest.param(("extra=1.0", "extra=50.0"), id="default"),
        pytest.param(("share = 5", "share = 50"), id="parent's attribute"),
        pytest.param(("/ self.share", "* self.share"), id="parent's method"),
    ],
)
def test_an_edit_runs_that_schemes_points_again(write_scheme, tmp_path, batches, caplog, edit):
    write_scheme()
    before = study(path := tmp_path / "k.csv")
    write_scheme(edit)
    after = study(path)
    assert len(batches) == 3
    assert after[0] == before[0] and after[1]["tx_power"] != before[1]["tx_power"]
    assert after == study() == study(path)


@pytest.mark.parametrize("name", ["k.csv", "k.json"])
def test_the_same_code_resumes_and_extends(write_scheme, tmp_path, batches, monkeypatch, name):
    write_scheme()
    before = study(tmp_path / name)
    write_scheme(("class Mine", "# A comment moves the lines.\n\nclass Mine"))
    monkeypatch.setattr(cptdsp, "__version__", "99.0")
    assert study(tmp_path / name) == before
    assert len(batches) == 2
    study(tmp_path / name, active=(4, 5))
    assert len(batches) == 4
    write_scheme(RAISED_FLOOR)
    assert study(tmp_path / name, active=(3, 4, 5)) == study(active=(3, 4, 5))


@pytest.mark.slow
def test_a_new_process_resumes(write_scheme, tmp_path, batches):
    write_scheme()
    script = (
        "import own_scheme; from cptdsp import cpt, experiments; experiments.sweep("
        "cpt.Scenario(devices=10), {'scheme': ['mine'], 'active': [5]}, slots=500, output='k.csv')"
    )
    subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, check=True)
    assert study(tmp_path / "k.csv", ["mine"])[0]["slots"] == 500
    assert not batches


def test_a_scheme_that_reads_a_file_is_never_trusted(write_scheme, tmp_path):
    (floor := tmp_path / "floor.txt").write_text("0.01")
    write_scheme(("extra * FLOOR", f"np.loadtxt({str(floor)!r})"))
    before = study(path := tmp_path / "k.csv", ["mine"])
    floor.write_text("1")
    assert study(path, ["mine"]) == study(None, ["mine"]) != before


def test_a_shipped_name_that_the_user_takes_over(write_scheme, tmp_path):
    shipped, ours = scheme_classes()["a-cpt-f"], study(path := tmp_path / "k.csv", ["a-cpt-f"])
    write_scheme(('"mine"', '"a-cpt-f"'))
    assert study(path, ["a-cpt-f"])[0]["tx_power"] != ours[0]["tx_power"]
    scheme_classes()["a-cpt-f"] = shipped
    assert study(path, ["a-cpt-f"]) == ours


def test_an_interrupted_run_leaves_no_row_of_the_old_code(write_scheme, tmp_path):
    write_scheme()
    study(path := tmp_path / "k.csv", ["mine"], (4, 5))
    write_scheme(RAISED_FLOOR)
    with pytest.raises(KeyboardInterrupt):
        study(path, ["mine"], (4, 5), progress=stop_after_a_point)
    assert pd.read_csv(path)["active"].tolist() == [4]


def test_rows_without_a_mark_stay_until_they_have_run_again(write_scheme, tmp_path, batches):
    write_scheme()
    rows = study(path := tmp_path / "k.csv", ["mine"], (4, 5))
    pd.read_csv(path, dtype=str).drop(columns="scheme_code").to_csv(path, index=False)
    with pytest.raises(KeyboardInterrupt):
        study(path, ["mine"], (4, 5), progress=stop_after_a_point)
    assert pd.read_csv(path)["scheme_code"].isna().tolist() == [False, True]
    assert study(path, ["mine"], (4, 5)) == rows
    assert len(batches) == 4


def test_no_shipped_scheme_has_a_mark():
    ours = [each for each in scheme_classes().values() if each.__module__.startswith("cptdsp.")]
    assert set(map(code_mark, ours)) == {None}
