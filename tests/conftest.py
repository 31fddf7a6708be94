"""Fixtures for what lives outside the project: skipped on a user's machine, required in CI."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SYSTEM_PYTHON = "/usr/bin/python3"


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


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
def user_environment():
    """The variables of a shell with this Python's commands on the path, and no screen."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "MPLBACKEND": "agg"}
