"""However a run over processes fails, it ends promptly, says why, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import tempfile
import time
import traceback

import numpy as np
import pytest

from cptdsp import Block, BlockError, ParameterError, Port, Source, Tag, blocks
from cptdsp.transport import PipeError
from tests.transport.placement.helpers import chain, living_processes, wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")


class Overheated(Exception):
    def __init__(self, part, degrees):
        super().__init__(f"{part} is at {degrees} degrees")
        self.degrees = degrees


class Faulty(Block):
    inputs, outputs = (Port("in", None),), (Port("out", None),)
    closed = False

    def __init__(self, fail):
        self.fail = fail

    def work(self, x):
        if self.position > 500_000:
            self.fail()
        return x

    def close(self):
        self.closed = True


def overheat():
    raise Overheated("the mixer", 90)


def test_the_root_cause_comes_back_whole():
    source, faulty, after = blocks.NullSource(), Faulty(overheat), Faulty(lambda: None)
    graph = chain(source, faulty, after, blocks.NullSink(), middle=[faulty], ends=[source, after])
    with pytest.raises(BlockError) as caught:
        graph.run()
    error = caught.value
    assert str(error) == "faulty: Overheated: the mixer is at 90 degrees (in process 'middle')"
    assert (error.block, error.process) == ("faulty", "middle")
    assert type(error.__cause__) is Overheated and error.__cause__.degrees == 90
    assert 'raise Overheated("the mixer", 90)' in "".join(traceback.format_exception(error))
    assert faulty.closed and after.closed


def test_an_error_here_wins_over_the_workers_echoes():
    source, sink = blocks.NullSource(), blocks.NullSink()
    with pytest.raises(BlockError, match=r"^faulty: Overheated: .* degrees$"):
        chain(source, Faulty(overheat), sink, there=[source, sink]).run()


def test_start_raises_our_own_error_from_open_with_its_type():
    class Unopenable(Faulty):
        def open(self):
            raise ParameterError("no such radio")

    radio, sink = Unopenable(None), blocks.VectorSink()
    with pytest.raises(ParameterError, match=r"^unopenable: no such radio \(in process 'a'\)"):
        chain(blocks.NullSource(), radio, sink, a=[radio]).start()


def test_a_block_that_cannot_be_rebuilt_is_reported():
    class Brittle(Faulty):
        def __setstate__(self, state):
            raise OSError("no licence")

    block = Brittle(None)
    with pytest.raises(ValueError, match=r"cannot be rebuilt.*no licence.*'there'"):
        chain(blocks.NullSource(), block, blocks.NullSink(), there=[block]).run()


def test_a_tag_that_no_pipe_can_carry_is_an_error():
    source = blocks.VectorSource(np.ones(3), tags=[Tag(1, "odd", object())])
    with pytest.raises(PipeError, match=r"pipe from 'out' of vector_source.*tag 'odd'"):
        chain(source, blocks.NullSink(), there=[source]).run()


@pytest.mark.parametrize(
    ("die", "words"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "was killed by SIGKILL"),
        (lambda: os._exit(0), "exited with status 0"),
    ],
)
def test_a_dead_worker_fails_the_run(die, words):
    faulty = Faulty(die)
    graph = chain(blocks.NullSource(), faulty, blocks.NullSink(), there=[faulty])
    graph.start()
    with pytest.raises(BlockError, match=f"process 'there', which ran faulty, {words}"):
        graph.wait(20)


SCRIPT = """
import pathlib, sys
from cptdsp import Flowgraph, Sink, blocks

class Busy(Sink):
    def work(self, x):
        pathlib.Path("busy").touch()
        if phase == "stuck":
            sum(range(10**15))  # It never lets go of the GIL.

    def close(self):
        pathlib.Path("closed").touch()

phase = sys.argv[1]
graph, source, busy = Flowgraph(), blocks.NullSource(), Busy()
graph.connect(source, blocks.Throttle(1e6), busy)
graph.place("first", source)
graph.place("second", busy)
try:
    graph.run()
except KeyboardInterrupt:
    sys.exit(130)
"""


@linux_only
@pytest.mark.parametrize("phase", ["starting", "running", "stuck"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_nothing_outlives_the_parent(tmp_path, number, phase):
    folder = tempfile.gettempdir()
    parent = subprocess.Popen(
        [sys.executable, "-c", SCRIPT, phase],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": folder},
        stderr=subprocess.PIPE,
        start_new_session=True,
    )

    def family():
        return [pid for pid, _, session in living_processes() if session == parent.pid]

    with parent:
        try:
            wait_until(lambda: len(family()) == 4)
            if phase != "starting":
                wait_until((tmp_path / "busy").exists)
            os.killpg(parent.pid, number)
            wait_until(lambda: not family(), 15)
        finally:
            for pid in family():
                os.kill(pid, signal.SIGKILL)
        assert parent.stderr.read() == b""
    assert parent.returncode == (130 if number == signal.SIGINT else -number)
    assert not os.listdir(folder)
    if (number, phase) == (signal.SIGINT, "running"):
        assert (tmp_path / "closed").exists()


class Unplugged(Source):
    outputs = (Port("out", np.float32),)

    def work(self, steps):
        if self.position >= 20_000:
            raise OSError("unplugged")
        return np.arange(self.position, self.position + 1000, dtype=np.float32)


@pytest.mark.parametrize("away", ["source", "reader"])
@pytest.mark.slow
def test_what_a_failed_source_gave_still_crosses_the_pipes(away):
    source, sink = Unplugged(), blocks.VectorSink()
    slow = blocks.Function(lambda x: time.sleep(len(x) * 1e-5) or x, np.float32)
    middle = [source] if away == "source" else [slow]
    with pytest.raises(BlockError, match="unplugged"):
        chain(source, slow, sink, middle=middle).run()
    np.testing.assert_array_equal(sink.data, np.arange(20_000))
