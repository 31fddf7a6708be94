"""Finds and ends the processes that tests have started.

They are known by a variable in their environment, which even an orphan keeps. Run as a program with
that variable's name, this waits for its standard input to close, and then ends them all.
"""

import contextlib
import os
import secrets
import subprocess
import sys

import psutil


@contextlib.contextmanager
def marking():
    """Mark all that starts from here on, and end it even if this process is killed."""
    mark = f"CPTDSP_TESTS_{secrets.token_hex(8).upper()}"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, __file__, mark]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **quiet):
        os.environ[mark] = "1"
        yield mark
        del os.environ[mark]


def end(mark, spared):
    """Kill the marked processes and our descendants, except those whose ids are given."""
    seen = set(spared)
    # One may start another just before it dies.
    while new := set(psutil.pids()) - seen:
        seen |= new
        strays = [process for pid in new if (process := _stray(pid, mark))]
        if not strays:
            return
        for process in strays:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _stray(pid, mark):
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        # Python keeps this one for later, and it leaves with its parent.
        if "multiprocessing.resource_tracker" in " ".join(process.cmdline()):
            return None
        if psutil.Process() in process.parents() or mark in process.environ():
            return process
    return None


if __name__ == "__main__":
    sys.stdin.read()
    end(sys.argv[1], [os.getpid()])
