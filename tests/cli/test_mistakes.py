"""Whatever a user gets wrong, a command ends with a short message or quietly."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp.cli.main import COMMANDS, _run

CPTDSP = [sys.executable, "-m", "cptdsp"]
WITH_SCENARIO = ["simulate", "theory", "sweep --vary active=1,2", "record out", "detect ok.cf32"]
READERS = ["info {}", "plot {}", "detect {}", "stream {} out.cf32"]
MISTAKES = [
    *((each.format("missing.cf32"), "missing.cf32") for each in READERS),
    *((each.format("folder"), "folder") for each in READERS),
    *((each.format("ok.cf32 --format cf33"), "cf33") for each in READERS),
    *((f"{each} --config missing.toml", "missing.toml") for each in WITH_SCENARIO),
    *((f"{each} --pilot folder", "is a folder") for each in WITH_SCENARIO),
    *((f"{each} --xi 1.5", "xi must be") for each in WITH_SCENARIO),
    *((f"{each} --noise-dbm nan", "finite") for each in WITH_SCENARIO),
    *((f"{each} --scheme acptd", "did you mean 'a-cpt-d'") for each in WITH_SCENARIO),
    *((f"{name} --jsno", "--json") for name in COMMANDS),
    ("simulat", "did you mean 'simulate'"),
    ("simulate --active 2000", "cannot be above devices"),
    ("simulate --pilot three.txt --scheme a-cpt-d", "4 symbols, but it has 3"),
    ("simulate --slots 0", "slots must be"),
    ("simulate --slots many", "not a whole number"),
    ("simulate --threads 0", "threads must be"),
    ("simulate --processes 9", "processes must be"),
    ("simulate --seed -1", "seed must be"),
    ("record nowhere/out", "no folder"),
    ("record ok.cf32", "--force"),
    ("sweep --vary activ=1,2", "did you mean 'active'"),
    ("sweep --vary xi=0.001:0.1", "add a step, as in 0.001:0.1:0.02475"),
    ("sweep --vary seed=1:3", "give one value as --seed"),
    ("simulate --config slots.toml", "give one value as --slots"),
    *((f"{each} --antennas 2", "--scheme: a-cpt-s, u-cpt") for each in ("simulate", "theory")),
    ("simulate --n1 0", "with no --scheme the paper's three all run"),
    *(
        (line.format(typed), f"did you mean {meant}?")
        for line in (*READERS, "stream ok.cf32 {}", "record {}")
        for typed, meant in [
            ("localhost:5555", "tcp://localhost:5555"),
            ("127.0.0.1:5555", "tcp://127.0.0.1:5555"),
            ("tcp:/127.0.0.1:5555", "tcp://127.0.0.1:5555"),
            ("ipc:iq", "ipc://iq"),
        ]
    ),
    ("info tcp://127.0.0.1:5555", "a file is needed here"),
    ("reproduce ok.cf32", "ok.cf32"),
    ("reproduce --slots -5", "slots must be"),
]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("three.txt").write_text("1\n1\n1\n")
    Path("slots.toml").write_text("slots = 1000\n")
    np.full(4096, 1e-6, np.complex64).tofile("ok.cf32")


@pytest.mark.parametrize(("line", "message"), MISTAKES, ids=[line for line, _ in MISTAKES])
def test_mistake(line, message, capsys):
    assert _run(line.split()) in (1, 2)
    output, errors = capsys.readouterr()
    assert output == ""
    assert message in errors
    assert errors.startswith("error: ") and len(errors.splitlines()) <= 2
    assert sorted(os.listdir()) == ["folder", "ok.cf32", "slots.toml", "three.txt"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(name, capsys):
    assert _run([name, "--help"]) == 0
    assert f"cptdsp {name} " in capsys.readouterr().out.partition("Example")[2]


@pytest.mark.parametrize(
    "line",
    [
        pytest.param("simulate --slots 9 --scheme u-cpt", marks=pytest.mark.slow),
        *("--help", "theory", "info ok.cf32", "plot ok.cf32"),
        *("record - --slots 1e5", "detect ok.cf32 --csv -", "stream ok.cf32 -"),
        "sweep --vary active=1,2 --slots 9",
    ],
)
@pytest.mark.slow
def test_a_closed_output_pipe_ends_quietly(line):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [*CPTDSP, *line.split()], stdout=writing, stderr=subprocess.PIPE, text=True
    )
    os.close(writing)
    assert not any(word in done.stderr.lower() for word in ("traceback", "error", "exception"))


def test_ctrl_c_ends_a_simulation_with_one_word():
    command = [*CPTDSP, "simulate", "--slots", "1e12", "--scheme", "a-cpt-d"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as child:
        shown = b""
        while b"slots/s" not in shown:
            shown += child.stderr.read1()
            assert child.poll() is None
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=30)[1].endswith(b"\ninterrupted\n")
    assert child.returncode == 130


def test_the_summary_owns_up_to_an_assumed_scheme_and_to_rarer_counts(capsys):
    # Ten values of K, equally often, at the amplitude that A-CPT-D gives a device.
    np.repeat(np.arange(10) * np.sqrt(1e-11 / 4.0737), 4).astype(np.complex64).tofile("ten.cf32")
    assert _run(["detect", "ten.cf32"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith("10 of a-cpt-d (assumed)")
    assert [line.split()[-1] for line in lines[-2:]] == ["other", "20.00"]
    assert _run(["detect", "ten.cf32", "--scheme", "a-cpt-d"]) == 0
    assert "assumed" not in capsys.readouterr().out


def test_bare_standard_input_is_told_what_record_writes():
    done = subprocess.run([*CPTDSP, "detect", "-"], input=bytes(64), capture_output=True)
    assert b"--format" in done.stderr and b"writes cf32 by default" in done.stderr
