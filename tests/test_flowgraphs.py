"""Every script in flowgraphs/ runs from a copy. Those that need arguments have their own tests."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "flowgraphs"
SCRIPTS = sorted(FOLDER.rglob("*.py"))
NEED_ARGUMENTS = [path for path in SCRIPTS if re.search(r"(?m)^Usage:", path.read_text("utf-8"))]
# Success in %, from an independent simulation.
SUCCESS = {"u_cpt": 7.35, "a_cpt_f": 32.69, "a_cpt_d": 91.80}


@pytest.mark.parametrize("script", sorted(set(SCRIPTS) - set(NEED_ARGUMENTS)), ids=lambda p: p.stem)
@pytest.mark.slow
def test_script(script, tmp_path, user_environment):
    command = [sys.executable, shutil.copy(script, tmp_path)]
    done = subprocess.run(
        command, cwd=tmp_path, env=user_environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
    if script.stem in SUCCESS:
        printed = float(re.search(r"([\d.]+)%", done.stdout)[1])
        assert printed == pytest.approx(SUCCESS[script.stem], abs=0.25)


@pytest.mark.parametrize("script", NEED_ARGUMENTS, ids=lambda p: p.stem)
def test_a_script_that_needs_arguments_is_run_elsewhere(script):
    tests = Path(__file__).parent.rglob("test_*.py")
    assert any(script.stem in path.read_text("utf-8") for path in tests)
