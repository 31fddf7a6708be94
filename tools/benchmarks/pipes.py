"""Streams between processes: a pipe's throughput and delay, and `simulate` split in three."""

import contextlib
import functools
import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import zmq

from cptdsp import Flowgraph, Port, Sink, Source, blocks, cpt, experiments
from cptdsp.transport import PipeSink, PipeSource

from .harness import (
    HERE,
    RUN_LIMIT_S,
    Contender,
    Figure,
    Race,
    Run,
    Settings,
    Skipped,
    case,
    close,
    gnuradio,
)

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


def under(python: str, settings: Settings, function: Callable[..., Any], *arguments: int) -> Any:
    """Return what a function of this file gives with the cptdsp of some Python."""
    program = (
        f"import json, sys; sys.path.append({str(HERE.parent)!r}); from {HERE.name} import pipes; "
        f"print(json.dumps(pipes.{function.__name__}{arguments}))"
    )
    command = [python, "-c", program]
    return json.loads(subprocess.check_output(command, cwd=settings.folder, timeout=RUN_LIMIT_S))


class SlowSlots(Source):
    """Gives one slot at a time, as a slow radio would, and notes when."""

    outputs = (Port("out"),)
    blocking = True

    def __init__(self, slots: np.ndarray) -> None:
        self._slots = slots
        self.times: list[float] = []

    def work(self, steps: int) -> np.ndarray:
        time.sleep(SLOT_INTERVAL_S)
        slot = self._slots[len(self.times)]
        if len(self.times) == len(self._slots) - 1:
            self.finish()
        self.times.append(time.monotonic())  # one clock for all processes
        return slot


def send_slowly(parent: Any, slots: np.ndarray) -> None:
    source = SlowSlots(slots)
    serve(parent, source)
    parent.send(source.times)


class Arrivals(Sink):
    """Notes each K, and when it came."""

    inputs = (Port("in", np.int32),)

    def reset(self) -> None:
        self.times: list[float] = []
        self.counts: list[int] = []

    def work(self, counts: np.ndarray) -> None:
        self.times += [time.monotonic()] * len(counts)
        self.counts += counts.tolist()


def delays(slots: int) -> tuple[list[float], list[int]]:
    """Return each slot's delay in ms, and its K."""
    scenario, arrivals = cpt.Scenario(scheme="a-cpt-d"), Arrivals()
    symbols = scenario.model.received_symbols
    received, _ = cpt.Cell(scenario, seed=1)((WARM_UP_SLOTS + slots) * symbols)

    def detect(source: Source) -> None:
        graph, coordinator = Flowgraph(), cpt.Coordinator(scenario)
        graph.connect(source, coordinator, arrivals)
        graph.connect(coordinator["k_relaxed"], blocks.NullSink())
        graph.run()

    detect(blocks.VectorSource(received[:symbols]))  # compiles
    with sender(send_slowly, received.reshape(-1, symbols)) as replies:
        detect(PipeSource(replies.recv(), timeout_s=TIMEOUT_S))
        delays_ms = 1000 * np.subtract(arrivals.times, replies.recv())
    return delays_ms[WARM_UP_SLOTS:].tolist(), arrivals.counts


@case
def pipe_delay(settings: Settings) -> Iterator[Figure]:
    """From a slot leaving its source in one process, through a pipe, to its K in another."""
    slots = settings.size(5000, quick=20)
    ours, counts = delays(slots)
    yield Figure("slot to K through a pipe, median", np.median(ours), "ms", at_most=1)
    yield Figure("the same, 99th percentile", np.percentile(ours, 99), "ms", at_most=1)
    if release := os.environ.get("RELEASE_PYTHON"):
        theirs, their_counts = under(release, settings, delays, slots)
        yield Figure("the earlier release, median", np.median(theirs), "ms")
        yield Figure("the same, 99th percentile", np.percentile(theirs, 99), "ms")
        differing = np.count_nonzero(np.subtract(counts, their_counts))
        yield Figure("slots whose K differs between the two", differing, "slots", at_most=0)


def simulated(slots: int, processes: int) -> list[float]:
    """Return the time at the reported rate, which leaves out the start, and then the score."""
    result = experiments.simulate(cpt.Scenario(), slots=slots, processes=processes, seed=1)
    return [slots / result.slots_per_second, result.mean, result.variance, result.success]


@case
def processes(settings: Settings) -> Iterator[Race]:
    """A-CPT-D's `simulate` in three processes, against one, and against RELEASE_PYTHON's."""

    def simulate(python: str | None, processes: int) -> Callable[[int, bool], Run]:
        def run(items: int, checking: bool) -> Run:
            if not python:
                raise Skipped("set RELEASE_PYTHON to a Python that has an earlier cptdsp installed")
            took, *score = under(python, settings, simulated, items, processes)
            return Run(took, np.array(score))

        return run

    release, slots = os.environ.get("RELEASE_PYTHON"), settings.size(100_000_000, quick=10_000)
    yield Race(
        "simulate, A-CPT-D, K = 5",
        Contender("cptdsp, three processes", simulate(sys.executable, 3), slots),
        [
            Contender("cptdsp, one process", simulate(sys.executable, 1), slots),
            Contender("the earlier release, one process", simulate(release, 1), slots, target=0.6),
            Contender("the earlier release, three processes", simulate(release, 3), slots // 5),
        ],
        check_items=100_000,
        agree=close(1e-5),
        unit="slots",
    )
