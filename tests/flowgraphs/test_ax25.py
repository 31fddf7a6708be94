import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special
from scipy.io import wavfile

from cptdsp import testing
from tests.flowgraphs import ax25_signals
from tests.flowgraphs.ax25_signals import line_bits

SCRIPT = Path(__file__).parents[2] / "flowgraphs" / "radio" / "ax25.py"
AX25 = runpy.run_path(str(SCRIPT))


@pytest.fixture
def decode(tmp_path):
    def run(x, rate, modulation, baud):
        wavfile.write(tmp_path / "x.wav", rate, x.astype(np.float32))
        return AX25["decode"](tmp_path / "x.wav", modulation, baud)

    return run


@pytest.fixture
def recordings(shared):
    manifest = json.loads((shared / "signals" / "manifest.json").read_text("utf-8"))
    return [(shared / "signals" / each["file"], each) for each in manifest["ax25"]["recordings"]]


def bursts(modulation, baud, rate, count, flags, **channel):
    random = np.random.default_rng(1)
    frames = [random.bytes(80) for _ in range(count)]
    bits = [line_bits([frame], random, flags) for frame in frames]
    return frames, getattr(ax25_signals, modulation)(bits, random, baud, rate, **channel)


def test_the_deframer_takes_stuffed_bits_and_shared_flags_and_refuses_an_error():
    frames = [b"\xff" * 15, b"\x7e" * 40, bytes(range(256)), bytes(15)]
    line = line_bits(frames, np.random.default_rng(0))
    scrambled = (line[1:] == line[:-1]).astype(np.uint8)
    bits = scrambled[17:] ^ scrambled[5:-12] ^ scrambled[:-17]
    assert bytes(testing.check_block(AX25["HDLC"](), bits).data) == b"".join(frames)
    bits[-50] ^= 1
    assert bytes(testing.run_block(AX25["HDLC"](), bits).data) == b"".join(frames[:-1])


@pytest.mark.slow
def test_the_satellites_recordings(recordings, user_environment):
    for path, about in recordings:
        found = AX25["decode"](path, about["modulation"], about["baud"])
        assert [frame.hex() for frame in found] == about["frames"], path.name
    command = [sys.executable, SCRIPT, path, about["modulation"], str(about["baud"])]
    done = subprocess.run(command, capture_output=True, text=True, env=user_environment)
    assert (done.stdout.split(), done.stderr) == (about["frames"], "")


@pytest.mark.slow
def test_the_recordings_inverted_and_resampled_with_a_clock_error(recordings, decode):
    for path, about in recordings:
        x = -1e-9 * signal.resample_poly(wavfile.read(path)[1].astype(float), 921, 1000)
        found = decode(x, 44_100, about["modulation"], about["baud"])
        assert [frame.hex() for frame in found] == about["frames"], path.name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulation", "baud", "rate", "channel"),
    [
        ("bpsk", 1200, 8000, {"offset": -300, "drift": 150}),
        ("bpsk", 1200, 48_000, {"offset": 500, "clock": 0.003}),
        ("bpsk", 2400, 22_050, {"rolloff": 0.2}),
        ("bpsk", 9600, 44_100, {"offset": -500, "clock": -0.005, "rolloff": 1}),
        ("bpsk", 19_200, 96_000, {"rolloff": 0.2}),
        ("fsk", 1200, 11_025, {"coupling": 0.01}),
        ("fsk", 4800, 48_000, {"offset": 0.8, "index": 1}),
        ("fsk", 9600, 192_000, {"offset": -0.5, "clock": 0.005}),
        ("fsk", 19_200, 44_100, {"index": 0.5}),
    ],
)
def test_bursts_with_a_short_preamble(decode, modulation, baud, rate, channel):
    frames, x = bursts(modulation, baud, rate, 10, flags=8, snr_db=20, **channel)
    assert decode(x, rate, modulation, baud) == frames


@pytest.mark.slow
def test_bpsk_loses_frames_as_if_within_half_a_decibel_of_theory(decode):
    frames, x = bursts("bpsk", 9600, 48_000, 200, flags=16, snr_db=7.5, offset=400)
    found = decode(x, 48_000, "bpsk", 9600)
    assert set(found) <= set(frames)
    # The frame, its CRC, stuffing and flags, and the 18 bits that NRZI and the scrambler need.
    assert len(found) / 200 > (1 - special.erfc(10 ** (7 / 20)) / 2) ** 700


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["bpsk", "fsk"])
def test_repeats_from_the_very_start_to_the_very_end_and_after_long_noise(decode, modulation):
    random, make = np.random.default_rng(2), getattr(ax25_signals, modulation)
    frames = [random.bytes(20)] * 3 + [random.bytes(300)]
    x = make([line_bits(frames, random, 5)], random, 9600, 48_000, snr_db=25, gap=0)
    between = random.normal(size=1_000_000) * x.std()
    between[500_000:500_002] = np.nan, np.inf
    assert decode(np.concatenate([x, between, x]), 48_000, modulation, 9600) == frames * 2


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["bpsk", "fsk"])
@pytest.mark.parametrize("others", [1, 2])
def test_only_the_first_channel_is_heard(decode, modulation, others):
    frames, x = bursts(modulation, 9600, 48_000, 2, flags=8, snr_db=25)
    loud = 10 * x.std() * np.random.default_rng(3).normal(size=(len(x), others))
    assert decode(np.c_[x, loud], 48_000, modulation, 9600) == frames


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "carrier"), [("SDRSharp_20200101_120000Z_435000000Hz_IQ.wav", 1000), ("x.wav", 0)]
)
def test_stereo_with_a_frequency_or_no_audible_carrier_is_i_and_q(tmp_path, name, carrier):
    frames, x = bursts("bpsk", 9600, 48_000, 2, flags=8, snr_db=25)
    iq = signal.hilbert(x) * np.exp(2j * np.pi * (carrier - 12_000) / 48_000 * np.arange(len(x)))
    wavfile.write(path := tmp_path / name, 48_000, np.float32(np.c_[iq.real, iq.imag]))
    assert AX25["decode"](path, "bpsk", 9600, carrier) == frames


@pytest.mark.parametrize(
    ("modulation", "baud", "said"),
    [("fsk", 9600, "baud must be"), ("fsk", np.nan, "baud must be"), ("bpsk", 4800, "--carrier")],
)
def test_a_rate_that_is_too_low(decode, modulation, baud, said):
    with pytest.raises(SystemExit, match=said):
        decode(np.zeros(100), 8000, modulation, baud)


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["bpsk", "fsk"])
@pytest.mark.parametrize("shape", [0, 1, (50_000, 2)])
def test_empty_or_silent_files_give_nothing(decode, modulation, shape):
    assert decode(np.zeros(shape), 48_000, modulation, 9600) == []


def test_a_missing_file_gets_one_line(tmp_path):
    command = [sys.executable, SCRIPT, tmp_path / "none.wav", "fsk", "9600"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "none.wav" in done.stderr
