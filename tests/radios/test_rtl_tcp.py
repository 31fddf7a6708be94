"""RtlTcpSource, against the server in server.py."""

import json
import socket
import subprocess

import numpy as np
import pytest

from cptdsp import Block, CptdspWarning, ParameterError, blocks
from cptdsp.captures import FileSink, FileSource
from cptdsp.radios import RadioError, RtlTcpSource
from tests.radios.helpers import PLACED_OR_NOT, graph_of, program, received, tagged, until
from tests.radios.server import FREQUENCY, GAIN, MANUAL_GAIN, RAMP, SAMPLE_RATE, counts


def test_rtl_433_takes_the_server_for_a_real_one_and_tunes_it_as_we_do(serve, shared, tmp_path):
    capture = shared / "captures/public/rtl433-cu8/g001_433.92M_250k.cu8"
    theirs, ours = serve(capture.read_bytes()), serve(capture.read_bytes())

    def first_message(*arguments):
        command = [program("rtl_433"), "-c", "0", "-F", "json", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=60)
        return json.loads(done.stdout.splitlines()[0]) | {"time": None}

    tuning = ["-f", "433.92M", "-s", "250k", "-g", "28", "-n", "400k"]
    heard = first_message("-d", f"rtl_tcp://127.0.0.1:{theirs.port}", *tuning)
    assert heard == first_message("-r", capture)

    radio = RtlTcpSource(ours.address, sample_rate=250e3, center_frequency=433.92e6, gain_db=28)
    expected = FileSource(capture).read()
    np.testing.assert_array_equal(received(radio, len(expected)).data, expected)
    assert set(ours.settings) == set(theirs.settings)


def test_it_tags_only_what_it_set_and_a_second_run_connects_again(serve):
    server = serve()
    radio = RtlTcpSource(server.address)
    for run in (1, 2):
        sink = received(radio, 20_000)
        np.testing.assert_array_equal(counts(sink.data), np.arange(20_000))
        assert [tag.key for tag in sink.tags] == ["rx_time"]
        until(lambda run=run: server.clients == run)
    assert server.settings == [(MANUAL_GAIN, 0)] * 2


@pytest.mark.parametrize("placed", PLACED_OR_NOT)
def test_tuning_and_gain_change_live(serve, placed):
    server, sink, probe = serve(), blocks.VectorSink(), blocks.Probe()
    radio = RtlTcpSource(server.address, sample_rate=1.024e6, center_frequency=1e8, gain_db=-1)
    graph = graph_of(radio, sink)
    graph.connect(radio, probe)
    if placed:
        graph.place("radio", radio)
    graph.start()
    until(lambda: probe.count)
    before, radio.center_frequency = probe.count, 1090e6
    until(lambda: len(server.commands) == 5)
    radio.gain_db = None
    until(lambda: len(server.commands) == 6 and probe.count > server.commands[5][2])
    graph.stop()
    graph.wait()
    opening = [(SAMPLE_RATE, 1_024_000), (FREQUENCY, 10**8), (MANUAL_GAIN, 1), (GAIN, -10)]
    assert server.settings == [*opening, (FREQUENCY, 1090 * 10**6), (MANUAL_GAIN, 0)]
    first, (offset, frequency) = tagged(sink, "rx_freq")
    assert (first, frequency, tagged(sink, "rx_rate")) == ((0, 1e8), 1090e6, [(0, 1.024e6)])
    assert before <= offset <= server.commands[4][2]


def test_a_slow_graph_never_holds_the_server_back_and_its_loss_is_counted(serve):
    server, sink = serve(piece=40_001, pause_s=0.001), blocks.VectorSink()
    radio = RtlTcpSource(server.address, sample_rate=2e6, center_frequency=1e8, backlog=100_000)

    class Stall(Block):
        lost = 0

        def work(self, x):
            if not self.position:
                # Far more than the sockets' buffers hold.
                until(lambda: server.sent > 24_000_000)
                radio.center_frequency = 2e8
                until(lambda: (FREQUENCY, 2 * 10**8) in server.settings)
            self.lost += sum(tag.value for tag in self.input_tags[0] if tag.key == "gap")
            if self.lost > 3_000_000:
                self.finish()
            return x

    with pytest.warns(CptdspWarning) as warned:
        graph_of(radio, Stall(), sink).run(chunk=10_000)
    assert "as the graph fell behind" in str(warned[0].message)
    index = np.arange(len(sink.data))
    for offset, lost in tagged(sink, "gap"):
        index[offset:] += lost
    assert index[-1] > 3_000_000
    np.testing.assert_array_equal(counts(sink.data), index % 65_536)
    start, *later = tagged(sink, "rx_time")
    for offset, then in later:
        assert sum(then) - sum(start[1]) == pytest.approx(index[offset] / 2e6, abs=1e-6)
    assert [offset for offset, _ in later] == [offset for offset, _ in tagged(sink, "gap")]


def test_a_stop_says_how_far_the_graph_was_behind(serve):
    class Stall(Block):
        def work(self, x):
            self.stopping.wait()
            return x

    server = serve(piece=40_000)
    graph = graph_of(RtlTcpSource(server.address, sample_rate=250e3), Stall(), blocks.NullSink())
    with pytest.warns(CptdspWarning, match=r"behind, so the last \d+\.\d s are left out"):
        graph.start(chunk=10_000)
        until(lambda: server.sent > 12_000_000)
        graph.stop()
        graph.wait()


@pytest.mark.parametrize(
    ("then", "what"), [("close", "went away: it closed"), ("silent", "fell silent for 0.5 s")]
)
def test_a_server_that_fails_is_an_error_and_the_recording_is_kept(serve, tmp_path, then, what):
    server = serve(RAMP + b"\0", then)
    with pytest.raises(RadioError, match=f"after 65,536 samples, {server.address} {what}"):
        graph_of(RtlTcpSource(server.address, timeout_s=0.5), FileSink(tmp_path / "air.cu8")).run()
    assert (tmp_path / "air.cu8").read_bytes() == RAMP


@pytest.mark.parametrize(
    ("greeting", "what"),
    [(b"hello\n", "is not an rtl_tcp server"), (b"", "serves one client at a time")],
)
def test_what_does_not_greet_as_rtl_tcp_is_sent_nothing(serve, greeting, what):
    server = serve(b"", "silent", greeting)
    with pytest.raises(RadioError, match=what):
        received(RtlTcpSource(server.address, sample_rate=1e6, timeout_s=0.5), 1)
    until(lambda: server.clients)
    assert server.commands == []


def test_nobody_listens():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(RadioError, match=r"cannot connect .* rtl_tcp is running"):
            received(RtlTcpSource(f"rtl_tcp://127.0.0.1:{ours.getsockname()[1]}"), 1)


def test_a_frequency_that_the_tuner_lacks_is_not_tagged(serve):
    with pytest.warns(CptdspWarning, match="an R820T tunes from 24 to 1766 MHz"):
        sink = received(RtlTcpSource(serve().address, center_frequency=2.4e9), 10)
    assert tagged(sink, "rx_freq") == []


@pytest.mark.parametrize(
    ("address", "settings", "what"),
    [
        ("rtl_tcp://", {}, "write rtl_tcp://HOST:PORT"),
        ("rtl_tcp://127.0.0.1:70000", {}, "write rtl_tcp://HOST:PORT"),
        ("tcp://127.0.0.1:1", {}, "write rtl_tcp://HOST:PORT"),
        ("rtl_tcp://127.0.0.1:1", {"sample_rate": 5e5}, "cannot sample at 500,000 Hz"),
        ("rtl_tcp://127.0.0.1:1", {"center_frequency": 5e9}, "at most 4294967295 Hz"),
        ("rtl_tcp://127.0.0.1:1", {"gain_db": np.nan}, "gain_db must be a finite number"),
    ],
)
def test_mistakes_are_refused_when_the_block_is_made(address, settings, what):
    with pytest.raises(ParameterError, match=what):
        RtlTcpSource(address, **settings)
