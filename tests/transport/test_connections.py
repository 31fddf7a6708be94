"""A host that vanishes is noticed in the stated time, and one that is only slow never is."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import missing

ALONE = ["unshare", "--net", *([] if getattr(os, "geteuid", int)() == 0 else ["--map-root-user"])]


@pytest.mark.slow
def test_every_end_notices_a_vanished_host_and_nothing_before():
    if not (shutil.which("unshare") and shutil.which("ip")):
        missing("unshare and ip (util-linux and iproute2) are not installed")
    if subprocess.run([*ALONE, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace")
    script = [sys.executable, "-m", "tests.transport.vanishing", os.readlink("/proc/self/ns/net")]
    done = subprocess.run([*ALONE, *script], cwd=Path(__file__).parents[2], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    results = json.loads(done.stdout)
    assert len(results) == 12
    if tuple(map(int, re.findall(r"\d+", platform.release())[:2])) < (6, 15):
        del results["to paused stock"], results["to slow stock"]  # the manual's exception
    assert [name for name, result in results.items() if not result] == []
    for name, (seconds, message) in results.items():
        # The last word may have come up to 2 s before the cut.
        assert 4 < seconds < 10, (name, seconds, message)
        assert "its host was silent for 7 s" in message, name
