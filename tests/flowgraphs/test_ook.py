import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp import blocks
from tests.blocks.signals import noise

SCRIPT = Path(__file__).parents[2] / "flowgraphs" / "radio" / "ook.py"
OOK = runpy.run_path(str(SCRIPT))


def packet(message):
    return blocks.CRC("CRC-16/X-25").append(bytes([len(message) + 7, 255, 255, 0, 0]) + message)


def keyed(data, baud, rate=100e3, after=30):
    symbols = [0x2A] * 6 + [0x38, 0x2C] + [OOK["SYMBOLS"][int(digit, 16)] for digit in data.hex()]
    bits = np.pad([symbol >> k & 1 for symbol in symbols for k in range(6)], (5, after))
    return bits[(np.arange(int(len(bits) * rate / baud)) * baud / rate).astype(int)]


@pytest.mark.slow
def test_a_real_recording(shared):
    (capture,) = (shared / "captures" / "public" / "rtl433-cu8").glob("*.cu8")
    done = subprocess.run([sys.executable, SCRIPT, capture], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("0d02602d01010003e801284138\n", "")


def test_weak_packets_at_several_rates_come_in_order_but_for_a_damaged_one(tmp_path, capsys):
    packets = [packet(b"first"), packet(b""), packet(bytes(range(60))), packet(b"last")]
    # The senders' clocks are up to 1 % off.
    sent = [*zip(packets, [2020, 500, 1990, 1000], strict=True), (packets[0][:-1] + b"?", 2000)]
    x = np.concatenate([keyed(*each) for each in sent])
    np.complex64(1e-3 * (x * 1j + 0.35 * noise(len(x)))).tofile(path := tmp_path / "x_100k.cf32")
    OOK["decode"](path)
    assert capsys.readouterr().out.split() == [each.hex() for each in packets]


@pytest.mark.parametrize(("baud", "rate"), [(500, 100e3), (4000, 100e3), (500, 6e6)])
def test_a_packet_may_end_with_the_file_at_any_rate(tmp_path, capsys, baud, rate):
    x = keyed(data := packet(b""), baud, rate, after=0)
    np.complex64(x).tofile(path := tmp_path / f"x_{rate / 1e3:g}k.cf32")
    OOK["decode"](path)
    assert capsys.readouterr().out.split() == [data.hex()]


@pytest.mark.parametrize(
    ("name", "baud", "message"),
    [("x.cf32", None, "give --sample-rate"), ("x_100k.cf32", 5e4, "from 0.1 to 25000")],
)
def test_mistakes_are_named(tmp_path, name, baud, message):
    noise(10).tofile(tmp_path / name)
    with pytest.raises(SystemExit, match=message):
        OOK["decode"](tmp_path / name, baud)
