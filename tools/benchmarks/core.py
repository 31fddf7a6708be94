"""The runtime itself: state in a fused group, a wired loop, a large graph, an earlier release."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

from cptdsp import Block, Flowgraph, KernelBlock, State, blocks, kernel

from . import numpy_chains
from .feed import run_row
from .harness import (
    RUN_LIMIT_S,
    Contender,
    Figure,
    Race,
    Run,
    Settings,
    Skipped,
    case,
    close,
    seconds,
)

# Short enough to stay in the cache, so that a bare loop runs at its best.
PERIOD = 16_384
NOISE = numpy_chains.gaussian(numpy_chains.generator(), 1, PERIOD)


class AGC(KernelBlock):
    gain = State(np.float32(1))

    @kernel
    def kernel(position, gain, x, y):
        g = gain[0]
        for n in range(len(x)):
            re, im = g * x[n].real, g * x[n].imag
            y[n] = complex(re, im)
            g += np.float32(1e-3) * (np.float32(1) - (re * re + im * im))
        gain[0] = g


def _row(make_stages: Callable[[], list[Block]], **how: int) -> Callable[[int, bool], Run]:
    def run(items: int, checking: bool) -> Run:
        source = blocks.VectorSource(NOISE, repeat=True)
        return run_row(items, checking, source, *make_stages(), **how)

    return run


def _multiplies(*among: Block) -> list[Block]:
    row = [blocks.MultiplyConstant(constant) for constant in np.exp(1j * np.arange(1, 11)).tolist()]
    return [*row[:5], *among, *row[5:]]


@case
def state(settings: Settings) -> Iterator[Race]:
    """Ten multiplies with an AGC among them, against the two apart."""

    def apart(items: int, checking: bool) -> Run:
        gain, y = np.ones(1, np.float32), np.empty_like(NOISE)
        bare = seconds(lambda: [AGC.kernel(0, gain, NOISE, y) for _ in range(items // PERIOD)])
        took, data = _row(_multiplies, threads=1)(items, checking)
        # A turn of the phase changes nothing for the AGC, so it may as well come last.
        return Run(took + bare, AGC()(data) if checking else None)

    items = PERIOD * settings.size(8000, quick=4)
    together = _row(lambda: _multiplies(AGC()), threads=1)
    yield Race(
        "ten multiplies and an AGC, on one thread",
        Contender("cptdsp, fused", together, items),
        [
            Contender("the multiplies, then its bare loop", apart, items, target=1 / 1.1),
            Contender(
                "cptdsp, as a pipeline on all cores", _row(lambda: _multiplies(AGC())), items
            ),
        ],
        check_items=2 * PERIOD,
        agree=close(1e-4),
    )


@case
def loop(settings: Settings) -> Iterator[Race]:
    """A one-pole filter wired as a loop of Add, MultiplyConstant and Delay(1)."""
    from scipy.signal import lfilter

    x = np.ascontiguousarray(NOISE.real)

    def wired(items: int, checking: bool) -> Run:
        graph, add = Flowgraph(), blocks.Add()
        sink = blocks.VectorSink() if checking else blocks.NullSink()
        graph.connect(blocks.VectorSource(x, repeat=True), blocks.Head(items), add["a"], sink)
        graph.connect(add, blocks.MultiplyConstant(0.9), blocks.Delay(1), add["b"])
        return Run(seconds(graph.run), sink.data if checking else None)

    def by_scipy(items: int, checking: bool) -> Run:
        b, a, samples = np.float32([1]), np.float32([1, -0.9]), np.resize(x, min(items, 1 << 18))
        took = seconds(lambda: [lfilter(b, a, samples) for _ in range(items // len(samples))])
        return Run(took, lfilter(b, a, samples) if checking else None)

    items = settings.size(1 << 25, quick=PERIOD)
    yield Race(
        "one pole, real samples",
        Contender("cptdsp, wired", wired, items),
        [Contender("SciPy, lfilter", by_scipy, 8 * items, target=0.05)],
        check_items=PERIOD,
        agree=close(1e-5),
    )


@case
def graph_size(settings: Settings) -> Iterator[Figure]:
    """The time to start and run a row of 3,000 blocks, against one of 300."""

    def took(make: Callable[[], Block], count: int) -> float:
        graph = Flowgraph()
        graph.connect(
            blocks.VectorSource(NOISE[:10]), *(make() for _ in range(count)), blocks.NullSink()
        )
        return seconds(graph.run)

    kinds = {
        "Python": lambda: blocks.Function(np.negative),
        "compiled": lambda: blocks.MultiplyConstant(1),
    }
    small = settings.size(300, quick=10)
    for name, make in kinds.items():
        took(make, 2)
        pairs = [(took(make, small), took(make, 10 * small)) for _ in range(settings.repeats)]
        few, many = np.median(pairs, axis=0).tolist()
        yield Figure(f"{10 * small:,} {name} blocks", many, "s")
        yield Figure(f"the same, over {small} of them", many / few, "times", at_most=15)


# As the command runs it: with no digest, where that can be left out.
_SIMULATE = """
import inspect, json, sys
from cptdsp import cpt, experiments
scenario, how = cpt.Scenario(**json.loads(sys.argv[2])), json.loads(sys.argv[3])
if "digest" in inspect.signature(experiments.simulate).parameters:
    how["digest"] = False
experiments.simulate(scenario, slots=1000, seed=1, **how)
result = experiments.simulate(scenario, slots=int(sys.argv[1]), seed=1, **how)
print(result.seconds, result.mean, result.variance, result.success)
"""
# The settings, our own way of running them, millions of slots for us, and the aim.
_AGAINST_RELEASE: dict[str, tuple[dict[str, object], dict[str, int], int, float]] = {
    "A-CPT-D, K = 5": ({}, {}, 40, 1.6),
    "U-CPT": ({"scheme": "u-cpt"}, {}, 40, 1.5),
    "Poisson traffic": ({"traffic": "poisson"}, {}, 30, 1.5),
    "correlated fading": ({"fading_correlation": 0.9}, {}, 15, 2),
    "chunks of 256 slots, against the release's default": ({}, {"chunk": 256}, 4, 0.15),
}


@case
def release(settings: Settings) -> Iterator[Race]:
    """`simulate`, against the cptdsp of the Python that RELEASE_PYTHON names."""
    if not (other := os.environ.get("RELEASE_PYTHON")):
        raise Skipped("set RELEASE_PYTHON to a Python that has an earlier cptdsp installed")

    def under(python: str, scenario: object, how: object) -> Callable[[int, bool], Run]:
        def run(items: int, checking: bool) -> Run:
            command = [python, "-c", _SIMULATE, str(items), json.dumps(scenario), json.dumps(how)]
            printed = subprocess.check_output(command, cwd=settings.folder, timeout=RUN_LIMIT_S)
            took, *score = map(float, printed.split())
            return Run(took, np.array(score))

        return run

    for name, (scenario, how, millions, aim) in _AGAINST_RELEASE.items():
        slots = settings.size(millions * 1_000_000, quick=10_000)
        theirs = 10 * slots if how else slots
        yield Race(
            f"simulate, {name}",
            Contender("cptdsp", under(sys.executable, scenario, how), slots),
            [Contender("the earlier release", under(other, scenario, {}), theirs, target=aim)],
            check_items=100_000,
            agree=close(1e-5),
            unit="slots",
        )
