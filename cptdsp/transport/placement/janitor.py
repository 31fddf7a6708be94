"""A tiny program that clears up after a parent that was killed: `janitor.py PARENT_ID`.

A worker leaves by itself when its parent's pipe closes, but not while some call holds the GIL.
So the janitor leads the workers' process group, and ends it. It imports nothing of ours.
"""

import os
import signal
import sys
import time

_LOOK_INTERVAL_S = 0.1
# The time that workers get to close their files.
_GRACE_S = 0.5


def _watch(parent: int) -> None:
    # The system sends this to a group that is orphaned while one of its members is stopped.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while os.getppid() == parent:
        time.sleep(_LOOK_INTERVAL_S)
    time.sleep(_GRACE_S)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _watch(int(sys.argv[1]))
