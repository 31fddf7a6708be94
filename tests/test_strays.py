"""The suite itself: it runs in the background of a script, and leaves no process behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
SUITE = """
import os, signal, subprocess, time, psutil, pytest

def endless(name, **options):
    child = subprocess.Popen(["sleep", "600"], **options)
    open(name + ".pid", "w").write(str(child.pid))
    return child

def test_ctrl_c():
    with endless("interrupted") as child:
        child.send_signal(signal.SIGINT)
        assert child.wait(20) == -signal.SIGINT

@pytest.mark.xfail(strict=True)
def test_fails():
    with endless("failed"):
        assert False

@pytest.mark.xfail(strict=True)
@pytest.mark.timeout(0.3)
def test_times_out():
    with endless("late"):
        time.sleep(600)

def test_forgets():
    endless("bare", env={"PATH": os.environ["PATH"]})
    subprocess.run("sleep 600 & echo $! > orphan.pid", shell=True, start_new_session=True)

def test_those_went_with_their_tests():
    from tests.test_strays import survivors
    assert survivors(".") == []

def test_dies():
    endless("bereft", start_new_session=True)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def survivors(folder):
    deadline = time.monotonic() + 20
    while True:
        alive = [
            file.stem for file in Path(folder).glob("*.pid") if is_alive(int(file.read_text()))
        ]
        if not alive or time.monotonic() > deadline:
            return alive
        time.sleep(0.05)


def test_ctrl_c_works_in_the_background_and_no_child_outlives_its_test(tmp_path):
    (tmp_path / "test_suite.py").write_text(SUITE)
    script = '"$0" -m pytest -q -p tests.conftest test_suite.py & wait $!'
    done = subprocess.run(
        ["sh", "-c", script, sys.executable],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.returncode) == (".xx..", 128 + signal.SIGKILL)
    assert len(list(tmp_path.glob("*.pid"))) == 6
    assert survivors(tmp_path) == []
