import json
import subprocess
import sys

import numpy as np
import pytest

from tests.transport.peers import free_port

COMMAND = [sys.executable, "-m", "cptdsp", "stream"]


def stream(folder, *arguments, **options):
    command = [*COMMAND, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, timeout=120, **options)


def test_two_commands_copy_a_file_over_a_pipe(tmp_path):
    data = np.random.default_rng(1).standard_normal(400_000, np.float32).tobytes()
    (tmp_path / "in.cf32").write_bytes(data)
    address = f"tcp://127.0.0.1:{free_port()}"
    flags = ["--pattern", "req", "--no-tags", "--timeout", "60", "--json"]
    command = [*COMMAND, "in.cf32", address, *flags]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1) as sender:
        assert sender.stderr.readline().decode() == f"waiting for a receiver on {address}\n"
        received = stream(tmp_path, address, "out.cf32", *flags)
        outputs = sender.stdout.read(), received.stdout
    assert (sender.returncode, received.returncode) == (0, 0)
    assert [json.loads(each) for each in outputs] == [{"samples": 200_000, "lost": 0}] * 2
    assert (tmp_path / "out.cf32").read_bytes() == data


def test_standard_input_to_standard_output(tmp_path):
    done = stream(tmp_path, "-", "-", "--format", "cu8", input=bytes([128, 192, 0, 128]))
    assert np.frombuffer(done.stdout, np.complex64).tolist() == [0.5j, -1]
    assert done.stderr.endswith(b"moved 2 samples to standard output\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ipc://nobody", "out.cf32", "--timeout", "0.1"], "no sender on ipc://nobody"),
        (["tpc://127.0.0.1:1", "out.cf32"], "write tcp://HOST:PORT"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(tmp_path, arguments, message):
    done = stream(tmp_path, *arguments, text=True)
    assert done.returncode == 1
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
