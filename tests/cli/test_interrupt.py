import subprocess
import sys

SCRIPT = """
import ctypes, signal, time
from cptdsp.cli import main

def endless(*_, **__):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    for _ in range(1000):
        time.sleep(0.01)

main.cli.main = endless
main.main([])
"""


def test_ctrl_c_inside_a_callback_from_c_still_ends_the_command():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "interrupted\n")
