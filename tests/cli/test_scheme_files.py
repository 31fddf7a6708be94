"""`--scheme FILE.py`."""

import json
import os
import sys
from pathlib import Path

import pytest

from cptdsp.cli.main import _run
from cptdsp.cpt.schemes import base

CAPPED = """\
import numpy as np
from cptdsp.cpt import CoherentScheme

print("loading")

class Capped(CoherentScheme):
    name = "capped"

    def amplitude(self, estimate_power, path_gain):
        least = 0.02 * path_gain
        return np.sqrt(self.scenario.rx_power / np.maximum(estimate_power, least))
"""
SECOND = '\nclass Other(Capped):\n    name = "second"\n'
SMALL = "--devices 10 --slots 500"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line beside capped.py, and returns its JSON or its error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("capped.py").write_text(CAPPED)
    shipped = dict(base.scheme_classes())

    def run(line):
        monkeypatch.setattr(base, "_CLASSES", dict(shipped))
        status = _run([*line.split(), "--json"])
        out, err = capsys.readouterr()
        return err.splitlines()[-1] if status else json.loads(out)

    return run


def test_every_command_takes_the_file(run):
    simulated = run(f"simulate --scheme capped.py {SMALL}")
    predicted = run("theory --scheme capped.py --devices 10")
    assert simulated["ci_low"] - 0.02 < predicted["success"] < simulated["ci_high"] + 0.02
    assert run(f"record own.sigmf-meta --scheme capped.py {SMALL}")["scheme"] == "capped"
    assert "give --scheme FILE.py" in run("detect own.sigmf-meta")
    assert run("detect own.sigmf-meta --scheme capped.py")["digest"] == simulated["digest"]


def test_a_sweep_resumes_until_the_file_is_edited(run):
    def marks(file="capped.py"):
        points = run(f"sweep --vary scheme=a-cpt-d,{file} {SMALL} -o k.csv")["points"]
        return [(row["scheme_code"], row["tx_power"]) for row in points]

    before = marks()
    Path("moved.py").write_text("# A comment.\n" + CAPPED)
    assert marks("moved.py") == before
    Path("capped.py").write_text(CAPPED.replace("0.02", "0.90"))
    ours, edited = marks()
    assert ours == before[0] and edited[1] < before[1][1] / 2


def test_one_of_several_is_chosen_by_name(run):
    Path("two.py").write_text(CAPPED + SECOND)
    assert "choose one, as in two.py:capped" in run(f"simulate --scheme two.py {SMALL}")
    assert "did you mean 'second'" in run(f"simulate --scheme two.py:secnd {SMALL}")
    points = run(f"sweep --vary scheme=two.py:second,two.py:Capped {SMALL}")["points"]
    assert [row["scheme"] for row in points] == ["second", "capped"]


def test_only_the_command_line_runs_a_file(run):
    Path("capped.py").write_text(CAPPED + "open('ran', 'w').close()")
    Path("cell.toml").write_text('scheme = "capped.py"')
    assert "give --scheme FILE.py" in run("simulate --config cell.toml")
    run(f"record ours.sigmf-meta {SMALL}")
    notes = Path("ours.sigmf-meta")
    notes.write_text(notes.read_text().replace("a-cpt-d", "capped.py"))
    assert "give --scheme FILE.py" in run("detect ours.sigmf-meta")
    assert not Path("ran").exists()
    assert run(f"simulate --config cell.toml --scheme capped.py {SMALL}")["scheme"] == "capped"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("path_gain):", "path_gain)", "capped.py, line 9: SyntaxError"),
        ("import numpy", "import nunpy", "capped.py, line 1: ModuleNotFoundError"),
        ("0.02 * path_gain", "0.02 * gain", "capped.py, line 10: NameError"),
        ('print("loading")', "raise SystemExit", "capped.py, line 4: SystemExit"),
        (", path_gain):", "):", "amplitude() takes 2 positional arguments"),
        ('name = "capped"', "", "defines no scheme"),
        ('"capped"', '"a-cpt-d"', "already a scheme named a-cpt-d"),
        ("CoherentScheme", "Scheme", "must define slope, wire_device"),
    ],
)
@pytest.mark.parametrize("command", ["simulate --scheme ", "sweep --vary scheme="])
def test_a_mistake_is_told_in_a_line(run, command, old, new, message):
    Path("capped.py").write_text(CAPPED.replace(old, new))
    assert message in run(f"{command}capped.py {SMALL}")


@pytest.mark.slow
def test_a_mistake_in_another_process_has_its_line_too(run):
    fault = f"assert __import__('os').getpid() == {os.getpid()}; least ="
    Path("capped.py").write_text(CAPPED.replace("least =", fault))
    message = run(f"simulate --scheme capped.py --processes 2 {SMALL}")
    assert message == "error: capped.py, line 10: AssertionError"


def test_a_missing_file_is_named(run):
    assert "there is no file gone.py" in run("theory --scheme gone.py")
