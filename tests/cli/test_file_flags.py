"""Every flag that takes a file, with every command that offers it, as click lists them."""

import itertools
import json
import os
from pathlib import Path

import click
import numpy as np
import pytest

from cptdsp.captures.outputs import Output
from cptdsp.cli.main import COMMANDS, _run, cli

# The least that each command needs.
LINES = {
    "simulate": "simulate --slots 50",
    "theory": "theory",
    "sweep": "sweep --vary n1=2 --slots 50",
    "record": "record out.cf32 --slots 50",
    "detect": "detect in.cf32",
    "identify": "identify in.cf32 --detector omp --count stop",
    "info": "info in.cf32",
    "plot": "plot in.cf32 --view power",
    "stream": "stream in.cf32 out.cf32",
}
# A file for each flag that reads one, the same file spoiled, and what else the flag needs.
READ = {
    "--config": ('active = 2\npath_gains = "gains.txt"\n', "xi = [\n", ""),
    "--path-gains": ("-100\n-104.5\n-111\n-118\n-119\n", "-100\nnan\n", ""),
    "--pilot": ("1\n1j\n-1\n1\n", "1\nnan\n", "--scheme a-cpt-f"),
    "--prior": ("0.2\n0.3\n0.5\n", "0.5\nnan\n", "--rounding map --active 2"),
}
WRITTEN = {
    ("sweep", "--output"): "k.csv",
    ("record", "--truth"): "k.csv",
    ("detect", "--csv"): "k.csv",
    ("detect", "--plot"): "k.svg",
    ("identify", "--csv"): "k.csv",
    ("plot", "--output"): "k.svg",
}
KEYS = ("--secret-key", "--peer-key")
OWN_SCHEME = """from cptdsp.cpt import CoherentScheme
class Mine(CoherentScheme):
    name = "mine"
    def amplitude(self, estimate_power, path_gain):
        return 1 + 0 * estimate_power
"""
# Files that change what the other flags mean. Their own features' tests read them.
MODELS = {
    "--scheme": ("mine.py", OWN_SCHEME),
    "--signatures": ("mine.txt", "1\n-1\n1j\n" * 50),
}


def takes_a_file(option):
    words = ("FILE", "CSV", "OUT", "PICTURE")
    return isinstance(option.type, click.Path) or any(w in (option.metavar or "") for w in words)


OFFERED = [
    (name, option.opts[-1])
    for name in COMMANDS
    for option in cli.get_command(click.Context(cli), name).params
    if isinstance(option, click.Option) and takes_a_file(option)
]
READING = [(name, flag) for name, flag in OFFERED if flag in READ]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    np.zeros(1200, np.complex64).tofile("in.cf32")
    Path("gains.txt").write_text(READ["--path-gains"][0])


@pytest.fixture
def run(capsys):
    def run(name, *words, status=0):
        # A small cell keeps the theory quick.
        small = ["--devices", "5"] * ((name, "--config") in OFFERED)
        got = _run([*LINES[name].split(), *small, *" ".join(words).split(), "--json"])
        output, errors = capsys.readouterr()
        assert got == status, errors
        return errors if status else json.loads(output)

    return run


def reading(flag, name=None):
    path = Path(name or f"{flag[2:]}.txt")
    path.expanduser().write_text(READ[flag][0])
    return f"{flag} {path} {READ[flag][2]}"


def steady(result):
    if isinstance(result, dict):
        return {key: steady(v) for key, v in result.items() if key != "slots_per_second"}
    return result


def test_every_such_flag_is_tested_here():
    assert {each for each in OFFERED if each[1] not in (*READ, *KEYS, *MODELS)} == set(WRITTEN)


@pytest.mark.parametrize(("name", "flag"), READING)
@pytest.mark.slow
def test_a_file_gives_what_its_values_give_in_a_scenario_file(run, name, flag):
    values = {
        "--config": "active = 2\npath_gains = [-100, -104.5, -111, -118, -119]",
        "--path-gains": "path_gains = [-100, -104.5, -111, -118, -119]",
        "--pilot": "pilot = [[1, 0], [0, 1], [-1, 0], [1, 0]]",
        "--prior": "prior = [0.2, 0.3, 0.5]",
    }
    Path("same.toml").write_text(values[flag])
    expected = run(name, "--config same.toml", READ[flag][2])
    samples = [file.read_bytes() for file in Path().glob("out.cf32")]
    Path("out.cf32").unlink(missing_ok=True)
    assert steady(run(name, reading(flag, "~/mine.txt"))) == steady(expected)
    assert [file.read_bytes() for file in Path().glob("out.cf32")] == samples


@pytest.mark.parametrize("name", sorted({name for name, _ in READING}))
def test_all_files_at_once(run, name):
    assert run(name, *(reading(flag) for each, flag in READING if each == name))


@pytest.mark.parametrize("flag", sorted(READ.keys() - {"--config"}))
def test_a_sweep_varies_files(run, flag):
    _, name, *needs = reading(flag).split()
    [row] = run("sweep", f"--vary {flag[2:]}={name}", *needs)["points"]
    [expected] = run("sweep", reading(flag))["points"]
    assert row == expected


@pytest.mark.parametrize(("name", "flag"), READING)
def test_a_bad_file_is_named(run, name, flag):
    Path("spoiled.txt").write_text(READ[flag][1])
    Path("empty.txt").touch()
    for file in ("spoiled.txt", "empty.txt", "missing.txt"):
        assert file in run(name, flag, file, READ[flag][2], status=1)


@pytest.mark.parametrize(("name", "flag"), WRITTEN)
def test_an_output_needs_leave_and_one_writer_and_keeps_its_permissions(run, name, flag):
    (path := Path(WRITTEN[name, flag])).write_text("mine")
    path.chmod(0o640)
    assert "--force" in run(name, flag, f"~/{path}", status=1)
    with Output(path, overwrite=True):
        assert "is writing" in run(name, flag, str(path), "--force", status=1)
    assert "no folder" in run(name, flag, f"nowhere/{path}", status=1)
    assert path.read_text() == "mine"
    run(name, flag, f"~/{path}", "--force")
    assert path.stat().st_size > 100 and path.stat().st_mode & 0o777 == 0o640
    assert not [each for each in os.listdir() if each.startswith(".k")]


@pytest.mark.parametrize(
    ("name", "output", "flag"),
    [
        (name, out, flag)
        for (name, out), (each, flag) in itertools.product(WRITTEN, OFFERED)
        if each == name and flag in (*READ, *KEYS)
    ],
)
def test_no_output_replaces_a_file_that_a_flag_reads(run, name, output, flag):
    Path(f"{flag[2:]}.txt").write_text("a key")
    words = reading(flag) if flag in READ else f"{flag} {flag[2:]}.txt"
    before = Path(f"{flag[2:]}.txt").read_text()
    Path(WRITTEN[name, output]).symlink_to(f"{flag[2:]}.txt")
    assert "also an input" in run(name, words, output, WRITTEN[name, output], "--force", status=1)
    assert Path(f"{flag[2:]}.txt").read_text() == before


@pytest.mark.parametrize("flag", MODELS)
@pytest.mark.parametrize("line", ["record out.cf32 --truth", "sweep --vary active=1 --output"])
def test_no_output_replaces_a_scheme_or_signatures(capsys, own_schemes, line, flag):
    name, text = MODELS[flag]
    Path(name).write_text(text)
    Path("k.csv").symlink_to(name)
    symbols = " --symbols 32" * (flag == "--signatures")
    assert _run(f"{line} k.csv {flag} {name}{symbols} --devices 5 --slots 5 --force".split()) == 1
    assert "also an input" in capsys.readouterr().err
    assert Path(name).read_text() == text


@pytest.mark.parametrize(("name", "flag"), [each for each in OFFERED if each[1] in KEYS])
def test_a_key_is_read_for_a_pipe(capsys, name, flag):
    Path("spoiled.key").write_text("no key")
    line = LINES[name].replace("out.cf32" if name == "record" else "in.cf32", "ipc://pipe").split()
    other = KEYS[1 - KEYS.index(flag)]
    assert _run([*line, flag, "spoiled.key", other, "spoiled.key", "--timeout", "1"]) == 1
    assert "spoiled.key" in capsys.readouterr().err


def test_a_scenario_file_in_the_home_folder_with_words_in_any_case(run):
    Path("typed.toml").write_text('version = "1"\nrounding = "ML"\npath_gains = "gains.txt"\n')
    expected = run("theory", "--rounding ml --path-gains gains.txt")
    assert run("theory", "--config ~/typed.toml") == expected
