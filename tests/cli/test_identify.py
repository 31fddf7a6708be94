"""`cptdsp identify`, and the commands that take its flags."""

import json
from pathlib import Path

import numpy as np
import pytest

from cptdsp.cli.main import _run

pytestmark = pytest.mark.slow

SMALL = "--devices 50 --active 2 --symbols 32 --detector omp"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line, and returns its JSON or its error."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status, (out, err) = _run([*line.split(), "--json"]), capsys.readouterr()
        return err if status else json.loads(out)

    return run


def test_the_json_states_what_was_found_and_spent(run):
    Path("cell.toml").write_text(
        'symbols = 32\ndetector = "OMP"\npath_gains = [-100, -100, -100]\n'
    )
    result = run("identify --config cell.toml --active 2 --antennas 4 --slots 200")
    assert result["energy_per_slot"] == pytest.approx(2 * 32 * 0.1, rel=1e-5)
    found = [result[key] for key in ("success", "missed", "false_alarms", "slots", "antennas")]
    assert found == [1, 0, 0, 200, 4]
    assert "cptdsp identify" in run("simulate --config cell.toml")


@pytest.mark.parametrize("name", ["table.npy", "list.csv", "table.csv"])
def test_a_recording_with_ones_own_signatures_gives_its_truth(run, name):
    table = 1j ** np.random.default_rng(1).integers(4, size=(50, 32))
    np.save("table.npy", table)
    np.savetxt("table.csv", table, delimiter=",")
    np.savetxt("list.csv", table.view(float).reshape(-1, 2), delimiter=",")
    flags = f"{SMALL} --signatures {name} --noise-dbm -160"
    run(f"record x.cf32 {flags} --traffic poisson --slots 40 --truth sent.csv")
    assert run(f"identify x.cf32 {flags} --csv found.csv")["slots"] == 40
    sent, found = (Path(each).read_text().splitlines() for each in ("sent.csv", "found.csv"))
    assert (sent[0], sent[1:]) == ("slot,k,devices", found[1:])
    symbols = np.fromfile("x.cf32", np.complex64).reshape(40, 32)
    for line, y in zip(sent[1:], symbols, strict=True):
        columns = table[[int(n) for n in line.split(",")[2].split()]].T
        assert np.var(y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]) < 3e-16


def test_a_sweep_identifies_and_is_drawn(run):
    rows = run(f"sweep {SMALL} --vary symbols=6,32 --slots 300 -o s.csv")["points"]
    assert rows[0]["missed"] > rows[1]["missed"]
    assert Path(run("plot s.csv")["picture"]).stat().st_size


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("identify --csv x.csv", "--csv is for a capture"),
        ("identify x.sigmf-meta --slots 5", "--slots is for a simulation"),
        ("detect x.sigmf-meta", "use `cptdsp identify`"),
        ("record y.cf32 --symbols 32 --sps 4", "aligned symbols"),
        ("identify --signatures nothing.npy", "no file nothing.npy"),
    ],
)
def test_mistakes(run, line, words):
    run(f"record x.sigmf-meta {SMALL} --slots 5")
    assert words in run(line)
