"""The examples of docs/radios.md run, with the tests' own radios, ports and sound device."""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from cptdsp.captures import FileSource
from tests.radios.helpers import program, tagged, until
from tests.radios.server import counts

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs" / "radios.md").read_text("utf-8")
COMMANDS = re.findall(r"(?m)^\$ (.*)", PAGE)


def shell(line):
    return ["bash", "-o", "pipefail", "-c", line]


def with_ours(text, soapy, server=None):
    text = re.sub(r"soapy://driver=\w+", soapy(), text)
    return re.sub(r"rtl_tcp://\S+", server.address, text) if server else text


def test_the_commands(soapy, driver, serve, tmp_path, user_environment):
    server = serve(piece=100_000)
    environment = user_environment | {"SOAPY_SDR_PLUGIN_PATH": str(driver)}
    for line in (line for line in COMMANDS if "://" in line):
        command = shell(with_ours(line, soapy, server))
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "band.png").exists()
    air = np.fromfile(soapy.air, np.complex64)
    np.testing.assert_array_equal(counts(air), np.arange(500_000) % 65_536)


def test_the_flowgraph(soapy, tmp_path):
    (code,) = re.findall(r"(?ms)^```py\n(.*?)^```", PAGE)
    subprocess.run([sys.executable, "-c", with_ours(code, soapy)], cwd=tmp_path, check=True)
    tunings = tagged(FileSource(tmp_path / "two_bands"), "rx_freq")
    assert [hertz for _, hertz in tunings] == [868e6, 915e6]


def test_sound_and_udp(tmp_path, user_environment):
    program("arecord"), program("socat")
    voice = np.random.default_rng(1).integers(-30_000, 30_000, 48_000, "<i2")
    voice.tofile(tmp_path / "microphone")
    # In the place of ALSA's whole configuration, so that no real device is touched.
    (tmp_path / "alsa.conf").write_text(
        'pcm.default { type file; slave.pcm { type null }; infile "microphone"; file "speaker" }'
    )
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    lines = [line for line in COMMANDS if "://" not in line]
    record, play, receive, send = (
        shell(line.replace("7355", str(port)).replace("-d 5", "-d 1")) for line in lines
    )
    how = {"cwd": tmp_path, "env": user_environment | {"ALSA_CONFIG_PATH": f"{tmp_path}/alsa.conf"}}
    subprocess.run(record, check=True, **how)
    (tmp_path / "speaker").unlink(missing_ok=True)
    subprocess.run(play, check=True, **how)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "speaker", "<i2", len(voice)), voice)

    heard = tmp_path / "heard.wav"
    with subprocess.Popen(receive, start_new_session=True, **how) as receiver:
        family = psutil.Process(receiver.pid)
        until(lambda: any(each.net_connections("udp") for each in family.children()))
        subprocess.run(send, check=True, **how)
        whole = (tmp_path / "voice.wav").stat().st_size
        until(lambda: heard.exists() and heard.stat().st_size == whole)
        os.killpg(receiver.pid, signal.SIGINT)
    np.testing.assert_array_equal(FileSource(heard).read() * 32768, voice)
