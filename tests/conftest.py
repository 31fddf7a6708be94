"""Care of the processes that tests start, and fixtures for what lives outside the project.

What is missing skips a test on a user's machine, and fails it in CI.
"""

import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from hypothesis import settings

from tests import strays

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SYSTEM_PYTHON = "/usr/bin/python3"
# Skipped in the search for doctests, it would stay half imported for the tests that use it.
collect_ignore = ["gnuradio/running.py"]


def pytest_configure():
    # A script's background job ignores Ctrl-C, and so would every program that a test starts.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def process_mark():
    leave = subprocess.Popen.__exit__

    def kill_on_failure(process, failure, *details):
        # `with Popen(...)` would wait for ever for a child that the failed test was to end.
        if failure:
            process.kill()
        return leave(process, failure, *details)

    with strays.marking() as mark, pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "__exit__", kill_on_failure)
        yield mark


@pytest.fixture(autouse=True)
def no_process_outlives_its_test(process_mark):
    before = psutil.pids()
    yield
    strays.end(process_mark, before)


@pytest.fixture
def own_schemes(monkeypatch):
    """Whatever schemes a test defines are forgotten afterwards."""
    from cptdsp.cpt.schemes import base

    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


@functools.cache
def has_gnuradio():
    command = [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"]
    return Path(SYSTEM_PYTHON).exists() and not subprocess.run(command, check=False).returncode


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party captures and GNU Radio's sample bytes."""
    if not (SHARED / "captures" / "manifest.json").exists():
        missing("the reference files in ../shared are not here")
    return SHARED


@pytest.fixture(scope="session")
def gnuradio_python():
    """The path of a Python that imports GNU Radio."""
    if not has_gnuradio():
        missing("GNU Radio is not installed in the system Python")
    return SYSTEM_PYTHON


@pytest.fixture(scope="session")
def user_environment(process_mark):
    """The variables of a shell with this Python's commands on the path, and no screen."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "MPLBACKEND": "agg"}
