"""The CPT chains in the default scenario, with K = 5, and detection from a file."""

import functools
import statistics
from collections.abc import Iterator

import numpy as np

from cptdsp import Flowgraph, blocks, captures, cpt, experiments
from cptdsp.experiments.simulation import finite_cell

from . import numpy_chains
from .general import our_noise
from .harness import Contender, Figure, Race, Run, Settings, case, gnuradio, in_batches, seconds

CHECK_SLOTS = 100_000
# Between two runs' cumulative distributions of K. Chance exceeds it less than once in 10^9 times.
DISTRIBUTION_TOLERANCE = 0.015


def _simulate(scheme: str, threads: int | None, slots: int, checking: bool) -> Run:
    result = experiments.simulate(cpt.Scenario(scheme=scheme), slots=slots, threads=threads)
    detected = np.repeat(np.arange(len(result.histogram)), result.histogram) if checking else None
    return Run(result.seconds, detected)


def _chain(scheme: str, slots: int, checking: bool) -> Run:
    """Do what the rivals do: from the active devices to the detected K, with no scoring."""
    scenario, graph = cpt.Scenario(scheme=scheme), Flowgraph(seed=0)
    sink = blocks.VectorSink() if checking else blocks.NullSink()
    graph.connect(finite_cell(scenario, slots), cpt.Coordinator(scenario), sink)
    return Run(seconds(graph.run), sink.data if checking else None)


def _same_distribution(ours: np.ndarray, theirs: np.ndarray) -> bool:
    top = max(ours.max(), theirs.max()) + 1
    difference = np.cumsum(np.bincount(ours, minlength=top) - np.bincount(theirs, minlength=top))
    return len(ours) == len(theirs) and abs(difference).max() < DISTRIBUTION_TOLERANCE * len(ours)


def _chain_race(
    settings: Settings, scheme: str, noise: float, table: float | None, numpy: float | None
) -> Race:
    """Race one scheme; the last three arguments are the targets."""
    slots = settings.size(40_000_000, quick=20_000)
    model = numpy_chains.default_model(scheme)
    theirs = functools.partial(gnuradio, f"chains.{scheme.replace('-', '_')}", model=vars(model))
    sources = [("noise_source_c", False, 25, noise), ("table noise", True, 10, table)]
    rivals = [
        Contender(
            f"GNU Radio, {name}, {layout}",
            theirs(layout=layout, table_noise=from_table),
            slots // fewer,
            target=target,
        )
        for name, from_table, fewer, target in sources
        for layout in ("serial", "parallel")
    ]
    by_numpy = in_batches(functools.partial(numpy_chains.simulate, model))
    return Race(
        f"{scheme.upper()}, K = {model.active}",
        Contender("cptdsp", functools.partial(_chain, scheme), slots),
        [
            *rivals,
            Contender("NumPy, one core", by_numpy, slots // 20, target=numpy),
            Contender(
                "cptdsp simulate, which also scores",
                functools.partial(_simulate, scheme, None),
                slots,
            ),
        ],
        check_items=CHECK_SLOTS,
        agree=_same_distribution,
        unit="slots",
    )


@case
def a_cpt_d(settings: Settings) -> Iterator[Race]:
    """The whole A-CPT-D chain."""
    yield _chain_race(settings, "a-cpt-d", noise=20, table=10, numpy=15)


@case
def u_cpt(settings: Settings) -> Iterator[Race]:
    """The whole U-CPT chain."""
    yield _chain_race(settings, "u-cpt", noise=15, table=None, numpy=None)


@case
def threads(settings: Settings) -> Iterator[Race]:
    """A-CPT-D on two threads against one."""
    slots = settings.size(40_000_000, quick=20_000)
    one, two = (functools.partial(_simulate, "a-cpt-d", count) for count in (1, 2))
    yield Race(
        "A-CPT-D, K = 5",
        Contender("two threads", two, slots),
        [Contender("one thread", one, slots // 2, target=1.6)],
        check_items=CHECK_SLOTS,
        agree=np.array_equal,
        unit="slots",
    )


@case
def noise_limit(settings: Settings) -> Iterator[Figure]:
    """How near each chain comes to the speed at which its Gaussian numbers alone can be made."""
    slots = settings.size(30_000_000, quick=20_000)
    for scheme in ("a-cpt-d", "u-cpt"):
        model = numpy_chains.default_model(scheme)
        # Each device has a fading gain and downlink noise; the coordinator has uplink noise.
        gaussians = model.active * (1 + model.downlink_symbols) + model.uplink_symbols
        shares = [
            our_noise(gaussians * n, False).seconds / _chain(scheme, n, False).seconds
            for n in [1000] + [slots] * settings.repeats
        ]
        title = f"{scheme.upper()}, {gaussians} Gaussians a slot: share of the limit"
        yield Figure(title, 100 * statistics.median(shares[1:]), "%")


def _same_counts(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # An estimate within rounding error of a half may fall either way.
    return len(ours) == len(theirs) and np.mean(ours != theirs) < 1e-4


@case
def detect(settings: Settings) -> Iterator[Race]:
    """The correlator and K estimator of A-CPT-D, from a cf32 file in the page cache."""
    model, path = numpy_chains.default_model("a-cpt-d"), settings.folder / "received.cf32"
    batches = numpy_chains.received_symbols(model, CHECK_SLOTS)
    received = np.concatenate([batch.T.ravel() for batch in batches])
    copies = settings.size(250, quick=1)
    with path.open("wb") as file:
        for _ in range(copies):
            received.tofile(file)

    def ours(samples: int, checking: bool) -> Run:
        graph, coordinator = Flowgraph(), cpt.Coordinator(cpt.Scenario(scheme="a-cpt-d"))
        sink = blocks.VectorSink() if checking else blocks.NullSink()
        graph.connect(captures.FileSource(path, length=samples), coordinator, sink)
        graph.connect(coordinator["k_relaxed"], blocks.NullSink())
        return Run(seconds(graph.run), sink.data if checking else None)

    samples = copies * len(received)
    theirs = gnuradio("chains.detect", model=vars(model), path=path)
    by_numpy = in_batches(functools.partial(numpy_chains.detect, model, path))
    yield Race(
        "correlator and K estimator, from a cf32 file",
        Contender("cptdsp", ours, samples),
        [Contender("GNU Radio", theirs, samples, target=3), Contender("NumPy", by_numpy, samples)],
        check_items=len(received),
        agree=_same_counts,
    )
