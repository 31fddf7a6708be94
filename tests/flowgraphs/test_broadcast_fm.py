import re
import runpy
import subprocess
import sys
import warnings
import wave
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "flowgraphs" / "radio" / "broadcast_fm.py"
SECONDS = 0.4
# The capture's rate, the transmitter's audio rate, the station's offset, µs, a tone and its size.
# The first four deviate by 70 to 75 kHz. The others must be softer: the transmitter pre-emphasises
# the images of its own interpolator, which then swing further than the tone.
STATIONS = [
    (250_000, 250_000, 0, 75, 1000, 0.9),
    (1_024_000, 1_024_000, -250e3, 50, 5000, 0.5),
    (2_048_000, 2_048_000, 400e3, 50, 400, 0.99),
    (2_400_000, 2_400_000, 300e3, 75, 1000, 0.9),
    (240_000, 48_000, 0, 75, 1000, 0.5),
    (480_000, 48_000, 100e3, 75, 1000, 0.25),
]
TRANSMIT = f"""
from math import pi
from gnuradio import analog, blocks, gr
for rate, audio_rate, offset, tau, tone, size in {STATIONS}:
    graph, transmitter = gr.top_block(), analog.wfm_tx(audio_rate, rate, tau / 1e6)
    graph.connect(
        analog.sig_source_f(audio_rate, analog.GR_SIN_WAVE, tone, size),
        transmitter,
        blocks.rotator_cc(2 * pi * offset / rate),
        blocks.head(8, round({SECONDS} * rate)),
        blocks.file_sink(8, f"{{rate}}.bin"),
    )
    graph.run()
"""


def read_audio(path):
    with wave.open(str(path)) as file:
        assert file.getparams()[:3] == (1, 2, 48_000)
        return np.frombuffer(file.readframes(file.getnframes()), "<i2") / 32768 / 0.7


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the script on a capture, and return the audio."""
    monkeypatch.chdir(tmp_path)
    # The script sets its own, which is not to outlast the test.
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(capture, *flags, audio="audio.wav"):
        monkeypatch.setattr(sys, "argv", [str(each) for each in (SCRIPT, capture, audio, *flags)])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return read_audio(audio)

    return run


@pytest.fixture(scope="module")
def transmitted(gnuradio_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    subprocess.run([gnuradio_python, "-c", TRANSMIT], cwd=folder, check=True, capture_output=True)
    return folder


def tone_and_sinad(audio, frequency):
    """Return a tone's amplitude, and the SINAD in dB, over 0.2 steady seconds."""
    steady = audio[7200:16_800]
    angle = 2 * np.pi * frequency / 48e3 * np.arange(len(steady))
    basis = np.column_stack([np.cos(angle), np.sin(angle)])
    weights, (rest,), *_ = np.linalg.lstsq(basis, steady, rcond=None)
    return np.hypot(*weights), 10 * np.log10(steady @ steady / rest)


def modulated(multiplex, rate, offset=0.0):
    return np.exp(2j * np.pi * np.cumsum(75e3 * multiplex + offset) / rate).astype(np.complex64)


def sine(frequency, rate):
    return np.sin(2 * np.pi * frequency * np.arange(round(SECONDS * rate)) / rate)


@pytest.mark.parametrize("station", STATIONS, ids=lambda station: station[0])
def test_gnu_radios_transmitter_comes_out_clean(run, transmitted, station):
    rate, _, offset, tau, tone, size = station
    flags = "--format", "cf32", "--sample-rate", rate, "--offset-khz", offset / 1e3
    audio = run(transmitted / f"{rate}.bin", *flags, "--deemphasis", tau)
    assert len(audio) == pytest.approx(SECONDS * 48e3, abs=2)
    amplitude, sinad = tone_and_sinad(audio, tone)
    assert sinad > 60
    assert amplitude == pytest.approx(size, rel=0.03)


@pytest.mark.parametrize("rate", [250_000, 1_024_000, 2_400_000])
def test_the_pilot_the_stereo_subcarrier_and_a_tuning_error_stay_out(run, rate):
    difference = 0.4 * sine(3e3, rate) * sine(38e3, rate)
    multiplex = 0.45 * sine(1e3, rate) + 0.1 * sine(19e3, rate) + difference
    name = f"fm_{rate // 1000}k.cf32"
    modulated(multiplex + 0.04 * sine(57e3, rate), rate, offset=3e3).tofile(name)
    audio = run(name)
    assert tone_and_sinad(audio, 1e3)[1] > 60
    assert tone_and_sinad(audio, 19e3)[0] < 1e-5


@pytest.mark.parametrize("tone", [50, 15_000])
def test_the_whole_audio_band_gets_through_beside_a_strong_neighbour(run, tone):
    wanted = modulated(0.5 * sine(tone, 2.4e6), 2.4e6, -500e3)
    neighbour = modulated(0.9 * sine(700, 2.4e6), 2.4e6, -100e3)
    (wanted + 10 * neighbour).tofile("fm_2400k.cf32")
    amplitude, sinad = tone_and_sinad(run("fm_2400k.cf32", "--offset-khz", -500), tone)
    assert amplitude == pytest.approx(0.5 / abs(1 + 2j * np.pi * tone * 75e-6), rel=0.02)
    assert sinad > 60


def test_a_real_capture(run):
    modulated(0.5 * sine(1e3, 1.2e6), 1.2e6, 300e3).real.tofile("if.f32")
    audio = run("if.f32", "--offset-khz", 300, "--sample-rate", 1.2e6)
    assert tone_and_sinad(audio, 1e3)[1] > 60


@pytest.mark.slow
def test_bytes_from_a_pipe_of_any_length_give_audio_and_no_complaint(tmp_path):
    parts = modulated(0.5 * sine(1e3, 2.048e6), 2.048e6)[:-3].view(np.float32)
    flags = "--format", "cu8", "--sample-rate", "2.048e6"
    done = subprocess.run(
        [sys.executable, SCRIPT, "-", tmp_path / "audio.wav", *flags],
        input=np.rint(128 + 100 * parts).astype(np.uint8).tobytes(),
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert tone_and_sinad(read_audio(tmp_path / "audio.wav"), 1e3)[1] > 60


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.cu8"], "missing.cu8"),
        (["fm.cu8"], "give --sample-rate"),
        (["fm.cu8", "--sample-rate", 48e3], "too few"),
        (["fm.cu8", "--sample-rate", 1e6, "--offset-khz", 300e3], "from -425 to 425"),
        (["fm.cu8", "--sample-rate", 1e6], "--force"),
    ],
)
def test_a_mistake_gets_one_line_and_costs_nothing(run, arguments, message):
    Path("fm.cu8").write_bytes(bytes(range(200)))
    Path("audio.wav").write_text("precious")
    with pytest.raises(SystemExit, match=message) as stop:
        run(*arguments)
    assert "\n" not in stop.value.code
    assert Path("audio.wav").read_text() == "precious"


def test_the_readmes_ten_lines_give_its_tone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = (SCRIPT.parents[2] / "README.md").read_text("utf-8")
    transmitter, receiver, *_ = re.findall(r"(?ms)^```python\n(.*?)^```", readme)
    assert len(receiver.splitlines()) == 10
    for code in (transmitter, receiver):
        exec(code, {})
    assert tone_and_sinad(read_audio("audio.wav"), 440)[1] > 60
