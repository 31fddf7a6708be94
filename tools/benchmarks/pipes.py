"""Pipes between two processes over loopback TCP: their throughput, and their delay."""

import contextlib
import functools
import multiprocessing
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zmq

from cptdsp import Flowgraph, Port, Source, blocks, cpt
from cptdsp.transport import PipeSink, PipeSource

from .harness import Contender, Figure, Race, Run, Settings, case, gnuradio

# One message of 4 MiB, our default for a graph this small, sent again and again.
PERIOD = 1 << 19
# The bare loop is also tried with shorter messages, which can suit it better.
SHORT = PERIOD // 4
MESSAGE = (np.arange(PERIOD) * (1 - 1j)).astype(np.complex64)
ANY_PORT = "tcp://127.0.0.1:*"
TIMEOUT_S = 120
SLOT_INTERVAL_S = 0.002
WARM_UP_SLOTS = 100


@contextlib.contextmanager
def sender(program: Callable[..., None], *arguments: Any) -> Iterator[Any]:
    """Run `program(parent, *arguments)` in a new process, and give what it sends to `parent`."""
    context = multiprocessing.get_context("spawn")
    replies, parent = context.Pipe(duplex=False)
    process = context.Process(target=program, args=(parent, *arguments), daemon=True)
    process.start()
    parent.close()
    try:
        yield replies
        process.join(TIMEOUT_S)
    finally:
        process.kill()


def serve(parent: Any, source: Source) -> None:
    graph, sink = Flowgraph(), PipeSink(ANY_PORT, timeout_s=TIMEOUT_S)
    graph.connect(source, sink)
    graph.start()
    parent.send(sink.address)
    graph.wait()


class Messages(Source):
    """Gives the same array each time, as the bare sender does."""

    def __init__(self, items: int) -> None:
        self.length = items

    def work(self, steps: int) -> np.ndarray:
        if self.position + PERIOD >= self.length:
            self.finish()
        return MESSAGE


def send_ours(parent: Any, items: int) -> None:
    serve(parent, Messages(items))


def ours(items: int, checking: bool) -> Run:
    arrivals: list[float] = []
    probe, kept = blocks.Probe(lambda _: arrivals.append(time.perf_counter())), blocks.VectorSink()
    with sender(send_ours, items) as replies:
        graph, source = Flowgraph(), PipeSource(replies.recv(), timeout_s=TIMEOUT_S)
        for sink in [probe, kept] if checking else [probe]:
            graph.connect(source, sink)
        graph.run()
    assert probe.count == items
    return Run(whole_time(arrivals), kept.data)


def send_bare(parent: Any, items: int, length: int) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.sndhwm = 16
        socket.bind(ANY_PORT)
        parent.send(socket.last_endpoint.decode())
        for start in range(0, items, length):
            socket.send(MESSAGE[start % PERIOD :][:length], copy=False)


def bare(length: int, items: int, checking: bool) -> Run:
    arrivals, kept = [], [MESSAGE[:0]]
    with (
        sender(send_bare, items, length) as replies,
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
    ):
        socket.rcvhwm, socket.rcvtimeo = 16, 1000 * TIMEOUT_S
        socket.connect(replies.recv())
        for _ in range(items // length):
            samples = np.frombuffer(socket.recv(copy=False), np.complex64)
            arrivals.append(time.perf_counter())
            if checking:
                kept.append(samples)
    return Run(whole_time(arrivals), np.concatenate(kept))


def whole_time(arrivals: list[float]) -> float:
    """Return the time of all the messages, the first taken to be like the others."""
    return (arrivals[-1] - arrivals[0]) * len(arrivals) / max(len(arrivals) - 1, 1)


@case
def pipe_throughput(settings: Settings) -> Iterator[Race]:
    """complex64 over PUSH/PULL on loopback TCP, beside GNU Radio and bare pyzmq."""
    items = PERIOD * settings.size(1024, quick=8)
    stock = gnuradio("pipes.push_pull", period=PERIOD)
    yield Race(
        "PUSH/PULL, ours with tags",
        Contender("cptdsp", ours, items),
        [
            Contender("GNU Radio, no header", stock, items // 2, target=2.5),
            Contender("bare pyzmq, 1 MiB", functools.partial(bare, SHORT), items, target=0.7),
            Contender("bare pyzmq, 4 MiB", functools.partial(bare, PERIOD), items, target=0.7),
        ],
        check_items=2 * PERIOD,
        agree=np.array_equal,
    )


class SlowSlots(Source):
    """Gives one slot at a time, as a slow radio would, and notes when."""

    outputs = (Port("out"),)
    blocking = True

    def __init__(self, slots: int, symbols: int) -> None:
        self._slots, self._slot = slots, np.zeros(symbols, np.complex64)
        self.times: list[float] = []

    def work(self, steps: int) -> np.ndarray:
        time.sleep(SLOT_INTERVAL_S)
        if len(self.times) == self._slots - 1:
            self.finish()
        self.times.append(time.monotonic())  # one clock for all processes
        return self._slot


def send_slowly(parent: Any, slots: int, symbols: int) -> None:
    source = SlowSlots(slots, symbols)
    serve(parent, source)
    parent.send(source.times)


@case
def pipe_delay(settings: Settings) -> Iterator[Figure]:
    """From a slot leaving its source in one process, through a pipe, to its K in another."""
    scenario = cpt.Scenario(scheme="a-cpt-d")
    slots, symbols = WARM_UP_SLOTS + settings.size(5000, quick=20), scenario.model.received_symbols
    detected = np.zeros(slots)
    done = 0

    def note(count: int) -> None:
        nonlocal done
        detected[done:count], done = time.monotonic(), count

    def detect(source: Any, *, into: Any) -> None:
        graph, coordinator = Flowgraph(), cpt.Coordinator(scenario)
        graph.connect(source, coordinator, into)
        graph.connect(coordinator["k_relaxed"], blocks.NullSink())
        graph.run()

    detect(blocks.VectorSource(MESSAGE[:symbols]), into=blocks.NullSink())  # compiles
    with sender(send_slowly, slots, symbols) as replies:
        detect(PipeSource(replies.recv(), timeout_s=TIMEOUT_S), into=blocks.Probe(note))
        delays_ms = 1000 * (detected - replies.recv())[WARM_UP_SLOTS:]
    assert done == slots
    yield Figure("slot to K through a pipe, median", np.median(delays_ms), "ms", at_most=1)
    yield Figure("the same, 99th percentile", np.percentile(delays_ms, 99), "ms", at_most=1)
