"""`stream`, `detect`, `plot` and `info`, with a radio in the place of a file."""

import json
import signal
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from cptdsp import CptdspError
from cptdsp.captures import FileSource
from cptdsp.cli.main import cli
from cptdsp.cpt import Scenario
from cptdsp.experiments import detect, record
from cptdsp.experiments.shared.radios import open_capture
from cptdsp.plot import capture_figure
from cptdsp.radios import RadioError
from tests.radios.helpers import COMMAND, cptdsp, until
from tests.radios.server import FREQUENCY, GAIN, RAMP, SAMPLE_RATE

TUNING = ["--center-frequency", "433.92M", "--sample-rate", "250k", "--gain", "20"]
TUNED = {(FREQUENCY, 433_920_000), (SAMPLE_RATE, 250_000), (GAIN, 200)}


def run(*arguments):
    done = CliRunner().invoke(cli, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def test_stream_records_a_part_in_the_type_asked_for(serve, tmp_path):
    server, part = serve(), ["--start", 1000, "--samples", 50_000, "--swap-iq", "--format", "cu8"]
    moved = run("stream", server.address, tmp_path / "air.sigmf-meta", *TUNING, *part)
    assert moved == {"samples": 50_000, "lost": 0}
    assert set(server.settings) > TUNED
    stored = np.fromfile(tmp_path / "air.sigmf-data", ">u2")
    np.testing.assert_array_equal(stored, np.arange(1000, 51_000))
    info = FileSource(tmp_path / "air").info
    assert (info.sample_rate, info.center_frequency, info.format) == (250e3, 433.92e6, "cu8")
    assert info.start_time


@pytest.mark.slow
def test_stream_keeps_all_that_came_before_the_radio_went_away(serve, tmp_path):
    server = serve(RAMP * 40, "close", piece=1 << 20)
    done = cptdsp(tmp_path, "stream", server.address, "air.sigmf-meta", "--format", "cu8")
    assert (done.returncode, done.stderr) == (
        1,
        f"error: after 2,621,440 samples, {server.address} went away: it closed the connection\n",
    )
    assert (tmp_path / "air.sigmf-data").read_bytes() == RAMP * 40


def test_a_radio_may_go_away_after_the_samples_that_were_wanted(serve, tmp_path):
    server = serve(RAMP, "close", piece=1 << 20)
    assert run("stream", server.address, tmp_path / "air", "--samples", 65_536)["samples"] == 65_536


def test_ctrl_c_closes_the_radio_and_the_recording(soapy, tmp_path):
    command = [*COMMAND, "stream", soapy(), "air.sigmf-meta", *TUNING]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        until((tmp_path / "air.sigmf-data").exists)
        process.send_signal(signal.SIGINT)
        assert (process.wait(10), process.stderr.read().strip()) == (130, b"interrupted")
    assert soapy.log[-1] == "close"
    samples = FileSource(tmp_path / "air").read()
    assert len(samples)
    np.testing.assert_array_equal(samples.real, np.arange(len(samples)))


@pytest.mark.slow
def test_ctrl_c_closes_a_radio_that_is_being_measured(soapy, tmp_path):
    with subprocess.Popen([*COMMAND, "info", soapy(), "--samples", "1G"], cwd=tmp_path) as process:
        until(lambda: "stream CF32 0" in soapy.log)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130
    assert soapy.log[-1] == "close"


def test_stream_transmits_a_file_at_its_own_rate(soapy, tmp_path):
    samples = np.exp(0.1j * np.arange(5000)).astype(np.complex64)
    samples.tofile(path := tmp_path / "g001_433.92M_250k.cf32")
    run("stream", path, soapy(), "--center-frequency", "868M", "--gain", 7, "--scale", 0.5)
    np.testing.assert_array_equal(np.fromfile(soapy.air, np.complex64), samples / 2)
    assert {"rate 250000", "frequency 868000000", "gain 7"} < set(soapy.log)


def test_info_listens_for_a_second(serve):
    server = serve(bytes([192, 128]) * 50_000, piece=100_000)
    facts = run("info", server.address, *TUNING)
    assert (facts["samples"], facts["duration_s"], facts["mean_power"]) == (250_000, 1, [0.25])
    assert (facts["container"], facts["format"]) == ("rtl_tcp", "cu8")
    assert facts["center_frequency"] == 433.92e6
    unknown = run("info", server.address)
    assert (unknown["samples"], unknown["sample_rate"]) == (2_048_000, None)


def test_info_asks_the_radio_even_without_the_power(soapy):
    facts = run("info", soapy(), "--no-power", "--start", 2000)
    assert (facts["sample_rate"], facts["center_frequency"], facts["samples"]) == (5e5, 1e8, None)
    assert facts["start_time"]


def test_a_part_of_a_radio_is_read_as_that_of_a_file(soapy):
    part = open_capture(soapy(), start=1500, length=2000, swap_iq=True)
    samples = np.concatenate(list(part.chunks()))
    np.testing.assert_array_equal(samples, 100 + 1j * np.arange(1500, 3500))


def test_plot_shows_a_tone_at_its_frequency(serve, tmp_path):
    tone = np.exp(2j * np.pi * np.arange(50_000) / 5).view(float)
    server = serve(np.rint(128 + 100 * tone).astype("u1").tobytes(), piece=100_000)
    run("plot", server.address, "-o", tmp_path / "air.png", *TUNING, "--view", "power")
    assert (tmp_path / "air.png").read_bytes().startswith(b"\x89PNG")
    radio = open_capture(server.address, sample_rate=250e3, center_frequency=433.92e6)
    x, y = capture_figure(radio, views="spectrum").axes[0].lines[1].get_data()
    assert x[np.argmax(y)] == pytest.approx(433.97, abs=3e-4)


@pytest.mark.slow
def test_detect_reads_every_frame_that_came_before_the_radio_went_away(serve, tmp_path):
    activity = np.random.default_rng(1).integers(0, 6, 3000)
    clean = Scenario(noise_dbm=-150, xi=1e-7, dl_power_dbm=60)
    record(tmp_path / "air.cu8", clean, activity=activity, samples_per_symbol=2)
    data = (tmp_path / "air.cu8").read_bytes()
    server, how = serve(data, "close"), [*TUNING, "--symbol-rate", "125k", "--digest"]
    how += ["--noise-dbm", -150, "--xi", 1e-7, "--dl-power-dbm", 60]
    digest = run("detect", server.address, *how, "--samples", len(data) // 2)["digest"]
    assert digest == run("detect", tmp_path / "air.cu8", *TUNING[:4], *how[6:])["digest"]
    assert set(server.settings) > TUNED
    (table := tmp_path / "k.csv").write_text("old")
    with pytest.raises(RadioError, match="went away"):
        detect(server.address, clean, samples_per_symbol=2, csv=table, overwrite=True)
    np.testing.assert_array_equal(np.loadtxt(table, delimiter=",", skiprows=1)[:, 1], activity)


@pytest.mark.parametrize(
    ("arguments", "what"),
    [
        ("info FILE --gain 3", "is not a radio, so it has no gain"),
        ("stream FILE OUT --gain 3", "is not a radio, so it has no gain"),
        ("info RTL --format cs16", "gives cu8, not cs16"),
        ("info RTL --channel 1", "has one channel"),
        ("stream RTL OUT --repeat", "--repeat is for files"),
        ("record RTL --slots 3", "is a radio; write a file"),
        ("stream FILE RTL", "only receives"),
        ("stream FILE soapy://driver=cptdsp_test", "is to transmit, with --center-frequency"),
        ("stream RTL soapy://driver=cptdsp_test", "cannot serve two radios"),
        ("info soapy:driver=cptdsp_test", "did you mean soapy://driver=cptdsp_test"),
    ],
)
def test_mistakes(serve, tmp_path, arguments, what):
    server = serve()
    (tmp_path / "x.cu8").write_bytes(RAMP)
    names = {"FILE": tmp_path / "x.cu8", "OUT": tmp_path / "y.cu8", "RTL": server.address}
    with pytest.raises(CptdspError, match=what):
        run(*(names.get(word, word) for word in arguments.split()))
    assert not server.commands and not (tmp_path / "y.cu8").exists()
