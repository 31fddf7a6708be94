import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from cptdsp import (
    Block,
    BlockError,
    CptdspWarning,
    Flowgraph,
    ParameterError,
    Port,
    Sink,
    Source,
    StallError,
    WiringError,
    blocks,
    cpt,
)
from cptdsp.runtime.engine import network


def run(*chain, **how):
    graph, sink = Flowgraph(1), blocks.VectorSink()
    graph.connect(*chain, sink)
    graph.run(**how)
    return sink.data


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Logged(Block):
    def __init__(self, fail_in=None):
        self.calls, self.fail_in = [], fail_in

    def note(self, call):
        self.calls += [call] * (call not in self.calls)
        if call == self.fail_in:
            raise KeyError(call)

    def open(self):
        self.note("open")

    def work(self, x):
        self.note("work")
        return x

    def flush(self):
        self.note("flush")

    def close(self):
        self.note("close")


@pytest.mark.parametrize("chunk", [None, 1000])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_fork_that_rejoins_far_apart_just_works(chunk, threads):
    x, lag = np.arange(3_000_000, dtype=np.float32), 2_000_000
    graph, source, add, sink = (
        Flowgraph(),
        blocks.VectorSource(x),
        blocks.Add(),
        blocks.VectorSink(),
    )
    graph.connect(source, blocks.Skip(lag), add["a"], sink)
    graph.connect(source, add["b"])
    graph.run(chunk=chunk, threads=threads)
    assert np.array_equal(sink.data, x[lag:] + x[:-lag])


def test_a_frame_longer_than_any_buffer_just_works():
    class FrameSum(Block):
        inputs = (Port("in", np.float64, items=3_000_000),)
        outputs = (Port("out", np.float64),)

        def work(self, x):
            return x.reshape(-1, 3_000_000).sum(axis=1)

    ones = blocks.VectorSource([1.0], repeat=True)
    assert run(ones, FrameSum(), blocks.Head(3)).tolist() == [3e6] * 3


def test_a_true_stall_raises(monkeypatch):
    class Swallow(Block):
        outputs = (Port("out", items=None),)

        def work(self, x):
            return None

    monkeypatch.setattr(network, "MAX_QUEUE_BYTES", 16 << 20)
    graph, source, add = Flowgraph(), blocks.NullSource(), blocks.Add()
    graph.connect(source, Swallow(), add["a"], blocks.NullSink())
    graph.connect(source, add["b"])
    with pytest.raises(
        StallError, match="add waits for 'a' while 16 MiB are queued at its input 'b'"
    ):
        graph.run()


def test_a_slow_reader_holds_the_source_back():
    release = threading.Event()

    class Stuck(Sink):
        blocking = True

        def work(self, x):
            release.wait()

    graph, source, probe = Flowgraph(), blocks.NullSource(), blocks.Probe()
    graph.connect(source, Stuck())
    graph.connect(source, probe)
    graph.start(threads=2)
    until(lambda: probe.count)
    time.sleep(0.3)
    held = probe.count
    release.set()
    until(lambda: probe.count > 4 * held)
    graph.stop()
    graph.wait()
    # Three chunks of 4 MiB are queued, one is in the stuck call, and one may be on its way.
    assert held * 8 <= 20 << 20


@pytest.mark.parametrize("stage", ["open", "work", "flush", "close"])
def test_an_exception_surfaces_with_the_name_and_closes_everything(stage):
    before, faulty, after = Logged(), Logged(stage).named("faulty"), Logged()
    threads = threading.active_count()
    with pytest.raises(BlockError, match=f"^faulty: KeyError: '{stage}'") as caught:
        run(blocks.VectorSource([1j]), before, faulty, after)
    assert isinstance(caught.value.__cause__, KeyError)
    assert before.calls[-1] == "close"
    assert after.calls == ([] if stage == "open" else [*after.calls[:-1], "close"])
    assert "flush" not in after.calls
    assert threading.active_count() <= threads


def test_what_a_failing_source_gave_still_arrives():
    class Dies(Source):
        blocking = True

        def work(self, steps):
            if self.position == 30:
                raise OSError("unplugged")
            return np.ones(10)

    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(Dies(), blocks.Function(np.negative), sink)
    with pytest.raises(BlockError, match="dies: OSError: unplugged"):
        graph.run()
    assert sink.data.tolist() == [-1] * 30


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda x: np.tile(x, 2), "given 6 items where its rate says 3"),
        (lambda x: x[::2], "given 2 items where its rate says 3"),
        (lambda x: None, "given 0 items"),
        (lambda x: next(iter([])), r"StopIteration: .*finish\(\)"),
        (lambda x: (x, x), "1 outputs, but returned 2"),
        (lambda x: x * 1j, "needs float32, not complex"),
        (lambda x: x.sum(), "needs an array"),
        (lambda x: np.negative(x, out=x), "read-only"),
    ],
)
def test_a_block_is_held_to_its_ports(result, message):
    class Wrong(Block):
        inputs, outputs = [Port("in", np.float32)], [Port("out", np.float32)]
        work = staticmethod(result)

    with pytest.raises(BlockError, match=f"^wrong: .*{message}"):
        run(blocks.VectorSource([1.0, 2, 3]), Wrong())


def test_stop_delivers_every_item_that_the_source_gave():
    graph, source, before, after = Flowgraph(), blocks.NoiseSource(), blocks.Probe(), blocks.Probe()
    graph.connect(source, before)
    graph.connect(source, middle := Logged(), blocks.Delay(5), after)
    graph.start()
    assert not graph.wait(0.01)
    with pytest.raises(WiringError, match="already running"):
        graph.start()
    until(lambda: after.count)
    graph.stop()
    assert graph.wait(60)
    assert after.count == before.count + 5
    assert middle.calls == ["open", "work", "flush", "close"]


def test_a_second_run_starts_afresh():
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.NoiseSource(), blocks.AWGN(), blocks.Head(50), sink)
    graph.run()
    first = sink.data.copy()
    graph.run(chunk=7)
    assert len(first) == 50
    assert np.array_equal(sink.data, first)


@pytest.mark.parametrize("by_a_block", [False, True])
def test_a_parameter_changes_while_the_graph_runs(by_a_block):
    gain, graph, sink = blocks.MultiplyConstant(1), Flowgraph(), blocks.VectorSink()

    def change(_=None):
        gain.constant = 5

    ones, throttle = blocks.VectorSource([1.0], repeat=True), blocks.Throttle(1e4)
    graph.connect(ones, gain, blocks.MultiplyConstant(2), throttle, sink)
    graph.connect(throttle, blocks.Probe(change if by_a_block else None))
    graph.start()
    until(lambda: len(sink.data))
    if not by_a_block:
        change()
    with pytest.raises(ParameterError, match="constant must be a finite number, not nan"):
        gain.constant = float("nan")
    until(lambda: sink.data[-1] == 10)
    graph.stop()
    graph.wait()
    assert sink.data[0] == 2
    assert np.count_nonzero(np.diff(sink.data)) == 1


def test_a_partial_last_step_is_reported():
    with pytest.warns(CptdspWarning, match="correlator: input 'in' ended with 2 items left over"):
        assert run(blocks.VectorSource(np.ones(10, complex)), cpt.Correlator(4)).tolist() == [1, 1]


@pytest.mark.parametrize("chunk", [None, 1])
def test_inputs_of_unequal_length_are_reported(chunk):
    graph, add = Flowgraph(), blocks.Add()
    graph.connect(blocks.VectorSource([1, 2]), add, blocks.NullSink())
    graph.connect(blocks.VectorSource([1, 2, 3]), add["b"])
    with pytest.warns(CptdspWarning, match="add: input 'b' is longer.* first 2 items"):
        graph.run(chunk=chunk)


def test_a_negative_count_is_refused():
    with pytest.raises(BlockError, match="count 1 is -2"):
        run(blocks.VectorSource([1, -2]), cpt.DeviceSelector(5))


def test_the_profile_counts_items_inside_a_fused_group():
    graph = Flowgraph(1)
    graph.connect(cpt.Cell(cpt.Scenario(), [2, 3] * 500), cpt.Correlator(4), blocks.NullSink())
    graph.run()
    rows = {row.name: row for row in graph.profile()}
    assert rows["cell/air/rayleigh_fading"].items == 2500
    assert rows["cell/air/device_noise"].items == 5000
    assert rows["correlator"].items == rows["null_sink"].items == 1000
    assert sum(row.share for row in rows.values()) == pytest.approx(1)


def test_ctrl_c_closes_the_blocks_and_reaches_the_script():
    script = """
from cptdsp import Flowgraph, Sink, blocks
class Talker(Sink):
    def work(self, x):
        if not self.position:
            print("running", flush=True)
    def close(self):
        print("closed")
graph = Flowgraph()
graph.connect(blocks.NoiseSource(), Talker())
try:
    graph.run()
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline() == "running\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=30)[0].split() == ["closed", "interrupted"]


def test_calls_keep_state_and_partial_steps_until_a_reset():
    correlator, noise = cpt.Correlator(2), blocks.NoiseSource(seed=1)
    assert [correlator(x).tolist() for x in ([1], [3, 5], [], [7])] == [[], [2], [], [6]]
    first, second = noise(5), noise(5)
    noise.reset()
    assert np.array_equal(noise(10), [*first, *second])
    noise.power = 0
    assert not noise(3).any()
    with pytest.raises(ParameterError, match="needs float32, not complex128"):
        cpt.NearestRounding()([1j])


def test_an_error_that_nobody_waits_for_is_shown_at_exit():
    script = """
from cptdsp import Flowgraph, blocks
graph, faulty = Flowgraph(), blocks.Function(lambda x: 1 / 0, complex)
graph.connect(blocks.NullSource(), faulty, blocks.NullSink())
graph.start()
faulty.aborting.wait()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "function: ZeroDivisionError" in done.stderr


def test_ctrl_c_while_the_threads_start_still_closes_a_block_that_is_at_work(monkeypatch):
    at_work, closed, start = threading.Event(), threading.Event(), threading.Thread.start

    class Radio(Source):
        outputs, blocking = (Port("out"),), True

        def work(self, steps):
            at_work.set()
            time.sleep(0.2)

        def close(self):
            closed.set()

    started = []

    def interrupted(thread):
        start(thread)
        started.append(thread)
        if len(started) == 2:  # The first computes, and the second is the radio's.
            at_work.wait(30)
            raise KeyboardInterrupt

    graph = Flowgraph()
    graph.connect(Radio(), blocks.NullSink())
    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        graph.run(threads=1)
    assert closed.is_set()
