import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from cptdsp.cpt import Scenario
from cptdsp.experiments import record, simulate

COMMAND = [sys.executable, "-m", "cptdsp"]


def run(folder, line, **options):
    command = [*COMMAND, *line.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=200, **options)


def test_a_recording_needs_no_flags(tmp_path):
    made = run(tmp_path, "record a.sigmf-meta --scheme a-cpt-f --n2 6 --slots 2e3 --seed 4 --json")
    found = json.loads(run(tmp_path, "detect a.sigmf-meta --csv k.csv --json").stdout)
    expected = simulate(Scenario(scheme="a-cpt-f", n2=6), slots=2000, seed=4)
    assert json.loads(made.stdout)["samples"] == found["samples"] == 12_000
    assert (found["scheme"], found["slots"], found["digest"]) == ("a-cpt-f", 2000, expected.digest)
    assert len((tmp_path / "k.csv").read_text().splitlines()) == 2001


@pytest.mark.slow
def test_a_waveform_from_standard_output_to_standard_input(tmp_path):
    samples = run(tmp_path, "record - --format cu8 --sps 4 --slots 2500").stdout
    done = run(tmp_path, "detect - --format cu8 --sps 4 --csv - --plot k.png", input=samples[9000:])
    rows = np.loadtxt(done.stdout.splitlines(), delimiter=",", skiprows=1)
    assert rows[:, 0].tolist() == list(range(1000, 2500))
    for words in ("2 found, 1 lost", "carrier offset", "clock error", "dB for a device"):
        assert words in done.stderr.decode()
    assert (tmp_path / "k.png").read_bytes().startswith(b"\x89PNG")


def test_a_live_stream_gives_k_at_once_and_its_summary_after_ctrl_c(tmp_path):
    record(tmp_path / "a.cf32", activity=[0, 0, 0], scenario=Scenario(noise_dbm=-150))
    command = [*COMMAND, "detect", "-", "--format", "cf32", "--csv", "-"]
    with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1) as live:
        live.stdin.write((tmp_path / "a.cf32").read_bytes())
        live.stdin.flush()
        assert [live.stdout.readline()[:4] for _ in range(4)] == [
            b"slot",
            b"0,0,",
            b"1,0,",
            b"2,0,",
        ]
        live.send_signal(signal.SIGINT)
        assert live.wait(60) == 130
        assert b"3 of a-cpt-d" in live.stderr.read()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("detect zeros.cf32 --sps 4 --json", "no frames found"),
        ("detect missing.cf32", "missing.cf32"),
        ("detect zeros.cf32 --csv - --json", "--json needs standard output"),
        ("detect zeros.cf32 --plot k.txt", ".png"),
        ("detect zeros.cf32 --config s.toml --csv s.toml --force", "also an input"),
        ("record zeros.cf32", "--force"),
        ("record a.cf32 --reference-dbm -90", "give --sps"),
    ],
)
@pytest.mark.slow
def test_mistakes_get_a_short_message(tmp_path, line, message):
    (tmp_path / "zeros.cf32").write_bytes(bytes(8000))
    (tmp_path / "s.toml").write_text("n2 = 4")
    done = run(tmp_path, line, text=True)
    assert (done.returncode > 0, done.stdout) == (True, "")
    assert message in done.stderr and "Traceback" not in done.stderr
