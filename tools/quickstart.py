"""Set up a virtual environment in .venv, and run a command or the tests in it.

    python3 tools/quickstart.py simulate    # or any other cptdsp command, with its flags
    python3 tools/quickstart.py test        # the quick tests; takes pytest's flags, as in -m slow

It needs only Python 3.11 or later, and installs again only when pyproject.toml has changed.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def step(command, failure):
    # Standard output is kept for the command that the user asked for.
    if subprocess.call([str(part) for part in command], cwd=ROOT, stdout=sys.stderr):
        sys.exit(f"error: {failure}")


def set_up(extra):
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamps = [ENVIRONMENT / f"installed-{name}" for name in (extra or "base", "dev")]
    if PYTHON.exists() and any(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"installing cptdsp in {ENVIRONMENT}", file=sys.stderr)
    step(
        [sys.executable, "-m", "venv", ENVIRONMENT],
        "no virtual environment could be made; on Debian or Ubuntu, install python3-venv",
    )
    project = f".[{extra}]" if extra else "."
    step(
        [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", project],
        "pip could not install the dependencies; its message is above",
    )
    stamps[0].write_text(wanted)


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"error: cptdsp needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "test":
        set_up("dev")
        os.chdir(ROOT)
        # Of two -m, pytest takes the later.
        defaults = ["-q", "-n", "auto", "--maxprocesses=4", "-m", "not slow"]
        command = [str(PYTHON), "-m", "pytest", *defaults, *arguments[1:]]
    else:
        set_up("")
        command = [str(PYTHON), "-m", "cptdsp", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
