"""Named pipes and standard streams: headers on them, and peers that are absent or stalled."""

import contextlib
import gzip
import io
import os
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning, Flowgraph, blocks
from cptdsp.captures import CaptureError, FileSink, FileSource, pipe_writer
from tests.captures.makers import DATA, FOREIGN, SAMPLES, chunk, fmt, played, riff, written

WAV = riff(fmt(), chunk(b"LIST", bytes(3000)), chunk(b"data", DATA))


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "pipe.cs16")
    return tmp_path / "pipe.cs16"


@contextlib.contextmanager
def as_standard(descriptor, number):
    saved = os.dup(number)
    os.dup2(descriptor, number)
    try:
        yield
    finally:
        os.dup2(saved, number)
        os.close(saved)


@contextlib.contextmanager
def standard_input(content):
    reading, writing = os.pipe()
    os.write(writing, content)
    os.close(writing)
    with open(reading), as_standard(reading, 0):
        yield


def feed(path, *pieces, pause_s=0):
    def write():
        with path.open("wb", buffering=0) as file:
            for piece in pieces:
                file.write(piece)
                time.sleep(pause_s)

    thread = threading.Thread(target=write, daemon=True)
    thread.start()
    return thread


def started(*chain):
    graph = Flowgraph()
    graph.connect(*chain)
    graph.start()
    return graph


def npy():
    np.save(file := io.BytesIO(), SAMPLES)
    return file.getvalue()


@pytest.mark.parametrize("format", [None, "sc16"])
def test_no_header_on_standard_input_is_read_as_samples(format):
    others = {"gzip -dc": gzip.compress(DATA), "NumPy": npy(), "R&S": b"{TYPE:SMU-WV,0}"}
    for advice, header in (FOREIGN | others).items():
        with standard_input(header + DATA), pytest.raises(CaptureError, match=advice):
            FileSource("-", format=format).read()


def test_a_wav_header_is_skipped_though_a_format_is_given_unless_they_disagree():
    with standard_input(WAV):
        sink = played("-", format="sc16", start=2)
    np.testing.assert_array_equal(sink.data, SAMPLES[2:])
    assert sink.tags == [(0, "rx_rate", 48000)]
    with standard_input(WAV), pytest.raises(CaptureError, match="1 x ci16_le, not bare cu8"):
        FileSource("-", format="cu8").read()


def test_a_header_is_found_on_every_run_and_after_a_pause_inside_it(fifo):
    source = FileSource(fifo)
    for pause_s in (0.3, 0):
        thread = feed(fifo, WAV[:2], WAV[2:], pause_s=pause_s)
        np.testing.assert_array_equal(source.read(), SAMPLES)
        thread.join()


def test_a_few_samples_arrive_while_their_writer_is_still_there(fifo):
    descriptor = os.open(fifo, os.O_RDWR)
    os.write(descriptor, DATA[:8])
    chunks = FileSource(fifo).chunks()
    np.testing.assert_array_equal(next(chunks), SAMPLES[:2])
    chunks.close()
    os.close(descriptor)


@pytest.mark.parametrize("sent", [b"", WAV[:30], DATA * 2 + b"x"], ids=["none", "header", "some"])
def test_a_source_whose_writer_has_stalled_stops(fifo, sent):
    descriptor = os.open(fifo, os.O_RDWR)
    os.write(descriptor, sent)
    graph = started(FileSource(fifo), blocks.NullSink())
    assert not graph.wait(0.06)
    graph.stop()
    assert graph.wait(5)
    os.close(descriptor)


@pytest.mark.parametrize("peer", ["absent", "stalled", "stalled on standard output"])
def test_a_sink_with_no_reader_stops_and_counts_what_it_could_not_write(fifo, peer, monkeypatch):
    monkeypatch.setattr(pipe_writer, "_PATIENCE_S", 0.05)
    with contextlib.ExitStack() as stack:
        if peer != "absent":
            reader = stack.enter_context(open(os.open(fifo, os.O_RDWR), "rb", buffering=0))
        if "output" in peer:
            stack.enter_context(as_standard(reader.fileno(), 1))
        sink = FileSink("-" if "output" in peer else fifo, format="cf32")
        with pytest.warns(CptdspWarning, match="more were not") as caught:
            graph = started(blocks.VectorSource(np.ones(50_000, np.complex64)), sink)
            assert not graph.wait(0.2)
            graph.stop()
            assert graph.wait(5)
        taken = 0 if peer == "absent" else len(reader.read(1 << 20)) // 8
    assert f"{taken:,} samples were written, and {50_000 - taken:,} more" in str(caught[0].message)
    assert sink.samples == taken


def test_a_failure_elsewhere_ends_a_waiting_sink_and_frees_its_pipe(fifo, tmp_path):
    os.mkfifo(other := tmp_path / "other.cs16")
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(SAMPLES), FileSink(fifo, format="sc16"))
    graph.connect(FileSource(other), blocks.NullSink())
    with pytest.warns(CptdspWarning, match="had no reader.*100 more"):
        graph.start()
        assert not graph.wait(0.3)
        feed(other, FOREIGN["FLAC"])
        with pytest.raises(CptdspError, match="FLAC"):
            graph.wait(5)
    received = []
    thread = threading.Thread(target=lambda: received.append(fifo.read_bytes()))
    thread.start()
    written(fifo, SAMPLES)
    thread.join()
    assert received == [DATA]


def test_a_slow_reader_gets_everything_after_a_stop(fifo):
    graph = started(blocks.VectorSource(np.ones(200_000, np.complex64) / 2), sink := FileSink(fifo))
    with fifo.open("rb") as file:
        graph.stop()
        size = 0
        while piece := file.read(1 << 17):
            size += len(piece)
            time.sleep(0.02)
    assert graph.wait(5)
    assert size == 4 * sink.samples > 0


@pytest.mark.slow
def test_ctrl_c_ends_a_command_whose_output_has_stalled():
    command = [sys.executable, "-m", "cptdsp", "stream", "/dev/zero", "-", "--format", "cf32"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.read(8)
        time.sleep(0.3)
        child.send_signal(signal.SIGINT)
        assert child.wait(10) == 130
        assert re.search(rb"not being read.* more were not", child.stderr.read())
