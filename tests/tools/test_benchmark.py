import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

TOOLS = Path(__file__).resolve().parents[2] / "tools"


def benchmark(*arguments, **environment):
    command = [sys.executable, TOOLS / "benchmark.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.slow
def test_gnuradio_and_numpy_agree_with_us(gnuradio_python):
    cases = ["a-cpt-d", "u-cpt", "noise", "detect", "fir", "multiplies", "threads"]
    cases += ["channels"]
    cases += ["symbol-timing", "costas"]
    cases += ["agc", "fm-demodulator", "broadcast-fm"]
    cases += ["iir", "fft", "tuner", "channelizer", "frequency-shift", "resampler"]
    done = benchmark(*cases, "--quick", "--json", GNURADIO_PYTHON=gnuradio_python)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)["results"]
    assert {result["case"] for result in results} == set(cases)
    assert all(rival["agrees"] for result in results for rival in result["rivals"])


def test_a_missing_gnuradio_is_skipped_with_the_reason(tmp_path):
    done = benchmark("multiplies", "--quick", GNURADIO_PYTHON=str(tmp_path / "python"))
    assert done.returncode == 0
    assert "has no GNU Radio; set GNURADIO_PYTHON" in done.stdout
    assert "ratio" in done.stdout.splitlines()[-1]


def test_an_unknown_case_is_refused():
    done = benchmark("fri")
    assert done.returncode == 2
    assert "unknown case 'fri'; choose from a-cpt-d" in done.stderr


@pytest.mark.parametrize(("answer", "target", "verdict"), [(1.0, 4, True), (1.1, 4.1, False)])
def test_a_race_compares_median_rates_and_results(monkeypatch, answer, target, verdict):
    monkeypatch.syspath_prepend(TOOLS)
    harness = importlib.import_module("benchmarks.harness")
    times = iter([99, 1, 50, 2])
    ours = harness.Contender("ours", lambda *_: harness.Run(next(times), [1.0]), 80)
    rival = harness.Contender("rival", lambda *_: harness.Run(1, [answer]), 10, target=target)
    race = harness.Race("", ours, [rival], check_items=1, agree=harness.close(0.01))
    (record,) = harness.measure(race, repeats=3)["rivals"]
    assert (record["ratio"], record["met"], record["agrees"]) == (4, verdict, verdict)
