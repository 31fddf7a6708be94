"""`cptdsp stream` between files and standard streams."""

import itertools
import json
import signal
import subprocess
import sys
import time

import numpy as np
import sigmf

from cptdsp.captures import FileSource
from tests.captures.makers import DATA, SAMPLES, assert_holds, cptdsp, save

EVERY_BYTE = bytes(range(256)) * 1000


def test_a_capture_survives_a_tour_of_the_formats(tmp_path):
    names = ["g001_433.92M_250k.cu8", "a.sigmf", "b.wav", "c.cu8"]
    save(tmp_path / names[0], EVERY_BYTE)
    for source, destination in itertools.pairwise(names):
        done = cptdsp("stream", source, destination, "--json", cwd=tmp_path)
        assert json.loads(done.stdout)["samples"] == 128_000
    sigmf.fromfile(str(tmp_path / "a.sigmf")).validate()
    info = FileSource(tmp_path / "b.wav").info
    assert (info.sample_rate, info.center_frequency) == (250e3, 433.92e6)
    assert (tmp_path / "c.cu8").read_bytes() == EVERY_BYTE


def test_bare_samples_in_and_wav_out_and_back(tmp_path):
    flags = ["--format", "sc16", "--sample-rate", "2M", "--output-format", "wav"]
    wav = cptdsp("stream", "-", "-", *flags, stdin=DATA).stdout
    assert wav.startswith(b"RIFF\xff\xff\xff\xffWAVE")
    assert cptdsp("stream", "-", tmp_path / "x.sigmf-meta", stdin=wav).returncode == 0
    assert assert_holds(tmp_path / "x").sample_rate == 2e6


def test_a_live_recording_is_on_disk_as_it_comes_and_ends_on_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "cptdsp", "stream", "-", "x.sigmf-meta", "--format", "sc16"]
    data = tmp_path / "x.sigmf-data"
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, bufsize=0) as recorder:
        recorder.stdin.write(DATA)
        while recorder.poll() is None and not (data.exists() and data.stat().st_size == 800):
            time.sleep(0.05)
        recorder.send_signal(signal.SIGINT)
        recorder.wait(60)
    np.testing.assert_array_equal(sigmf.fromfile(str(tmp_path / "x")).read_samples(), SAMPLES)


def test_ctrl_c_ends_a_stream_whose_reader_has_stalled(tmp_path):
    path = save(tmp_path / "x.cu8", EVERY_BYTE)
    command = [sys.executable, "-m", "cptdsp", "stream", str(path), "-", "--repeat"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as player:
        assert np.frombuffer(player.stdout.read(4), "<f4") == -1
        player.send_signal(signal.SIGINT)
        assert player.wait(60) == 130
