"""`Flowgraph.chunks`, `with graph:` and IterableSource."""

import itertools
import queue
import threading
import time

import numpy as np
import pytest

from cptdsp import BlockError, Flowgraph, ParameterError, WiringError, blocks, captures, testing


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    for thread in set(threading.enumerate()) - before:
        if not type(thread).__module__.startswith("zmq"):  # pyzmq keeps one for the process
            thread.join(1)
            assert not thread.is_alive()


def noisy_tone():
    graph, noisy = Flowgraph(seed=1), blocks.AWGN()
    graph.connect(blocks.ToneSource(0.1), blocks.Head(100_000), noisy)
    return graph, noisy


@pytest.mark.parametrize("size", [None, 30_000, 1 << 20])
@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.slow
def test_the_chunks_are_what_a_sink_would_get(size, placed):
    graph, noisy = noisy_tone()
    if placed:
        graph.place("worker", noisy)
    chunks = list(graph.chunks(noisy, size))
    graph.connect(noisy, sink := blocks.VectorSink())
    graph.run()
    assert np.array_equal(np.concatenate(chunks), sink.data)
    assert not size or {len(chunk) for chunk in chunks[:-1]} <= {size}


def test_changing_a_chunk_spoils_no_other_reader():
    x = np.arange(1000.0)
    graph, source, sink = Flowgraph(), blocks.VectorSource(x), blocks.VectorSink()
    graph.connect(source, blocks.Delay(500), sink)
    for chunk in graph.chunks(source["out"], 7):
        chunk[:] = -1
    assert np.array_equal(sink.data[500:], np.arange(1000))


@pytest.mark.parametrize("fail", [False, True])
def test_leaving_the_loop_ends_the_run_and_keeps_the_recording(tmp_path, fail):
    graph, noise, seen = Flowgraph(), blocks.NoiseSource(), []
    graph.connect(noise, captures.FileSink(tmp_path / "x.cf32"))
    try:
        for chunk in graph.chunks(noise, 1000):
            seen.append(chunk)
            if fail:
                raise KeyError
            break
    except KeyError:
        pass
    assert graph.wait(0)
    assert np.array_equal(np.fromfile(tmp_path / "x.cf32", np.complex64)[:1000], seen[0])


def test_an_error_in_the_graph_is_raised_in_the_loop():
    graph, broken = Flowgraph(), blocks.Function(lambda x: 1 / 0, float)
    graph.connect(blocks.NullSource(), broken)
    with pytest.raises(BlockError, match="ZeroDivisionError"):
        list(graph.chunks(broken))


def test_a_slow_loop_holds_the_graph_back():
    made = itertools.count()
    source = blocks.IterableSource(np.full(10_000, n, np.complex64) for n in made)
    for _ in Flowgraph().chunks(source):
        time.sleep(0.5)
        break
    assert next(made) * 80_000 < 64 << 20


def test_a_change_made_in_the_loop_shows_within_a_few_chunks():
    tone, levels = blocks.ToneSource(0), []
    for chunk in itertools.islice(Flowgraph().chunks(tone, 100), 12):
        tone.amplitude = 2
        levels.append(chunk[-1].real)
    assert (levels[0], levels[-1]) == (1, 2)


def test_stop_in_the_loop_still_delivers_all():
    graph, noise, probe, count = Flowgraph(), blocks.NoiseSource(), blocks.Probe(), 0
    graph.connect(noise, probe)
    for chunk in graph.chunks(noise):
        count += len(chunk)
        graph.stop()
        assert graph.wait(30)
    assert count == probe.count


def test_a_forgotten_iterator_does_not_stop_a_later_run():
    graph, noise = Flowgraph(), blocks.NoiseSource()
    graph.connect(noise, blocks.Throttle(1e4), blocks.NullSink())
    next(old := graph.chunks(noise))
    graph.stop()
    graph.wait()
    with graph:
        old.close()
        assert not graph.wait(0.05)


def test_with_starts_and_stops():
    graph, moving = Flowgraph(), threading.Event()
    graph.connect(blocks.NoiseSource(), blocks.Probe(lambda count: moving.set()))
    with graph as same:
        assert same is graph and moving.wait(30)
        with pytest.raises(WiringError, match="each start it"):
            graph.run()
    assert graph.wait(0)
    with pytest.raises(KeyError), graph:
        raise KeyError
    assert graph.wait(0)


def test_a_graph_can_be_built_inside_with():
    with Flowgraph() as graph:
        graph.connect(blocks.NoiseSource(), blocks.NullSink())
        graph.start()
    assert graph.wait(0)


def test_with_raises_a_blocks_error():
    graph, failed = Flowgraph(), threading.Event()
    graph.connect(blocks.NullSource(), blocks.Probe(lambda count: failed.set() or 1 / 0))
    with pytest.raises(BlockError, match="ZeroDivisionError"), graph:
        failed.wait(30)


def refilled():
    buffer = np.empty(2)
    for start in (0, 2, 4):
        buffer[:] = start, start + 1
        yield buffer


@pytest.mark.parametrize(
    "make",
    [lambda: range(6), refilled, lambda: [[0], [], 1, 2.0, (3, 4, 5)], lambda: np.arange(6)],
)
def test_an_iterable_gives_arrays_or_single_items(make):
    data = testing.run_block(blocks.IterableSource(make(), np.float32), 100).data
    assert (data.dtype, data.tolist()) == (np.float32, [0, 1, 2, 3, 4, 5])


def test_vectors_come_singly_or_stacked():
    source = blocks.IterableSource([[1, 2], [[3, 4], [5, 6]]], int, shape=(2,))
    assert source(9).tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("data", "message"),
    [([[1j]], "not complex"), ([1j], "not complex"), ([b"ab"], "frombuffer"), ([None], "object")],
)
def test_data_of_another_kind_is_refused(data, message):
    with pytest.raises(ParameterError, match=message):
        testing.run_block(blocks.IterableSource(data, np.float32), 9)


def test_an_iterables_error_comes_after_its_items():
    seen = []
    with pytest.raises(BlockError, match="ZeroDivisionError"):
        for chunk in Flowgraph().chunks(blocks.IterableSource((1 / n for n in (1, 2, 0)), float)):
            seen += chunk.tolist()
    assert seen == [1, 0.5]


def test_a_generator_carries_on_in_the_next_run_with_nothing_lost():
    graph, sink, runs = Flowgraph(), blocks.VectorSink(), []
    graph.connect(blocks.IterableSource(itertools.count(), int), sink)
    for _ in range(3):
        with graph:
            time.sleep(0.05)
        runs += sink.data.tolist()
    assert runs and runs == list(range(len(runs)))


def test_a_used_up_generator_is_reported_and_a_list_is_not():
    again, once = blocks.IterableSource([[1]]), blocks.IterableSource(iter([[1]]))
    for source in (again, again, once):
        assert len(list(Flowgraph().chunks(source))) == 1
    with pytest.raises(BlockError, match="used up"):
        list(Flowgraph().chunks(once))


def test_an_iterable_may_wait_for_the_graphs_answer_or_for_ever():
    requests, answers = queue.SimpleQueue(), []
    graph, double = Flowgraph(), blocks.MultiplyConstant(2)
    graph.connect(blocks.IterableSource(iter(requests.get, None), int), double)
    requests.put(1)
    for (answer,) in graph.chunks(double):
        answers.append(answer)
        if answer == 8:
            break
        requests.put(answer)
    assert answers == [2, 4, 8] and graph.wait(0)
    requests.put(None)
