import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp import blocks, testing
from tests.blocks.signals import noise

SCRIPT = Path(__file__).parents[2] / "flowgraphs" / "radio" / "adsb.py"
ADSB = runpy.run_path(str(SCRIPT))
CHECK = blocks.CRC("CRC-24/MODE-S")
# Points in a chip, on which the pulses are drawn.
FINE = 60


def squitters(count, first_byte=0x8D):
    random = np.random.default_rng(count)
    return [CHECK.append(bytes([first_byte]) + random.bytes(10)) for _ in range(count)]


def chips(frame):
    bits = np.unpackbits(np.frombuffer(frame, np.uint8))
    return np.concatenate([np.isin(np.arange(16), (0, 2, 7, 9)), np.c_[bits, 1 - bits].ravel()])


def on_the_air(frames, rate=2e6):
    """Each frame is a little later against the samples, which average over their own period."""
    pulses = [np.pad(np.repeat(chips(frame), FINE), (0, 10 * FINE + 7)) for frame in frames]
    fine, period = np.concatenate(pulses), round(FINE * 2e6 / rate)
    x = fine[: len(fine) // period * period].reshape(-1, period).mean(axis=1)
    return np.complex64(x * np.exp(0.2j * np.arange(len(x))) + 0.02 * noise(len(x)))


@pytest.fixture
def printed(tmp_path, capsys):
    def decode(x, name="x.cf32"):
        x.tofile(tmp_path / name)
        ADSB["decode"](str(tmp_path / name))
        return [bytes.fromhex(line) for line in capsys.readouterr().out.splitlines()]

    return decode


@pytest.mark.parametrize(("rate", "level"), [(2e6, 1e-6), (2e6, 1e4), (2.4e6, 1), (8e6, 1)])
def test_each_frame_comes_once_at_any_level_rate_and_timing(printed, rate, level):
    frames = [*squitters(58), *squitters(1, first_byte=18 << 3) * 2]
    assert printed(level * on_the_air(frames, rate), f"x_{rate / 1e3:g}k.cf32") == frames


def test_noise_silence_and_damaged_frames_give_nothing(printed):
    damaged = [frame[:7] + bytes([frame[7] ^ 4]) + frame[8:] for frame in squitters(30)]
    x = np.concatenate([noise(500_000), np.zeros(500), [np.nan, np.inf], on_the_air(damaged)])
    assert printed(np.complex64(x)) == []


def test_frames_may_touch_each_other_the_chunks_edges_and_the_streams_ends():
    frames = squitters(4)
    x = np.concatenate([chips(frame) for frame in frames])
    assert bytes(testing.check_block(ADSB["Squitters"](1), x).data) == b"".join(frames)


@pytest.mark.slow
def test_a_real_recording(shared):
    known = json.loads((shared / "signals" / "manifest.json").read_text())["adsb"]
    command = [sys.executable, SCRIPT, shared / "signals" / known["file"]]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    lines = done.stdout.splitlines()
    remaining = iter(lines)
    assert all(frame in remaining for frame in known["frames"])
    assert len(lines) >= 200 and done.stderr == ""
    # One aircraft was in range, so another address would be a false frame.
    assert {line[2:8] for line in lines} == {"4d2023"}


def test_too_low_a_rate_is_refused(printed):
    with pytest.raises(SystemExit, match="ADS-B needs at least 2e6"):
        printed(noise(10), "x_1024k.cf32")
