"""The detectors of active devices, against the same searches in NumPy."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from cptdsp import Flowgraph, blocks, cpt, experiments

from . import numpy_detectors
from .harness import Contender, Figure, Race, Run, Settings, case, in_batches, seconds

# Each detector's symbols and antennas, slots for a timed run, and NumPy's fastest batch.
_ARMS = {
    "coherent": (32, 1, 20_000, 64),
    "covariance": (16, 8, 10_000, 16),
    "map": (48, 1, 4_000, 32),
    "amp": (48, 1, 40_000, 128),
    "omp": (48, 1, 200_000, 256),
}
_PRIOR = scipy.stats.poisson.pmf(np.arange(25), 5)
_DISTINCT_SLOTS = 4096


def _in_numpy(scenario: cpt.Identification) -> Callable[[np.ndarray], np.ndarray]:
    slot, devices = scenario.model, scenario.devices
    unit = slot.signatures / slot.signature_symbols**0.5
    snr = slot.signature_symbols * slot.arrival_power / scenario.noise_power
    costs = np.log(scipy.special.comb(devices, np.arange(len(_PRIOR))) / _PRIOR)
    problem = numpy_detectors.Problem(unit, snr, costs, np.log(5 / (devices - 5)))
    if scenario.detector != "coherent":
        name = "posterior" if scenario.detector == "map" else scenario.detector
        return functools.partial(getattr(numpy_detectors, name), problem)
    gram = (2 * snr * (unit.conj() @ unit.T).real).astype(np.float32)
    np.fill_diagonal(gram, np.inf)
    return functools.partial(numpy_detectors.coherent, problem, gram=gram)


def _race(settings: Settings, detector: str) -> Race:
    symbols, antennas, slots, batch = _ARMS[detector]
    scenario = cpt.Identification(
        traffic="poisson", symbols=symbols, detector=detector, antennas=antennas
    )
    each_slot = scenario.model.received_symbols
    received, _ = cpt.Cell(scenario, seed=1)(_DISTINCT_SLOTS * each_slot)
    y = received.reshape(_DISTINCT_SLOTS, antennas, -1) / np.float32(scenario.noise_power**0.5)
    search = _in_numpy(scenario)

    def ours(items: int, checking: bool) -> Run:
        graph, sink = Flowgraph(), blocks.VectorSink() if checking else blocks.NullSink()
        source = blocks.VectorSource(received, repeat=True)
        graph.connect(source, blocks.Head(items * each_slot), cpt.Identifier(scenario), sink)
        elapsed = seconds(graph.run)
        return Run(elapsed, sink.data if checking else None)

    def batches(items: int) -> Iterator[np.ndarray]:
        for start in range(0, items, batch):
            yield search(y[start % len(y) :][: min(batch, items - start)])

    def agree(rows: np.ndarray, masks: np.ndarray) -> bool:
        # Where the search is lost, rounding can send it another way.
        pairs = zip(rows, masks, strict=True)
        return np.mean([set(row[row >= 0]) == set(mask.nonzero()[0]) for row, mask in pairs]) > 0.97

    slots = settings.size(slots, quick=32)
    return Race(
        f"{detector}, T = {symbols}, M = {antennas}",
        Contender("cptdsp", ours, slots),
        [Contender("NumPy", in_batches(batches), max(slots // 5, 32), target=5)],
        check_items=settings.size(512, quick=64),
        agree=agree,
        unit="slots",
    )


@case
def identification(settings: Settings) -> Iterator[Race | Figure]:
    """Each detector on Q = 1000 and Poisson traffic of mean 5, and `identify` as a whole."""
    for detector in _ARMS:
        yield _race(settings, detector)
    for symbols in (24, 32):
        scenario = cpt.Identification(traffic="poisson", symbols=symbols)
        runs = [experiments.identify(scenario, slots=settings.size(10_000, quick=64)) for _ in "ab"]
        title = f"identify with coherent, T = {symbols}"
        yield Figure(title, runs[-1].slots_per_second, "slots/s", at_least=1000)
