"""A seed keeps its samples from release to release.

`fixtures/seeds_v1.npz` was made by running this file, with the first release installed, as
`python test_seeds.py seeds_v1.npz`. Never make it again: later cases go into a file of their own.
"""

import hashlib
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp import Flowgraph, blocks, cpt, experiments, testing

STORED = Path(__file__).parent / "fixtures" / "seeds_v1.npz"
SEED = 2025

# Inputs are formulas, as NumPy does not promise its own random streams.
N = np.arange(6000)
SIGNAL = (0.3 + np.exp(0.7j * N) + 0.5 * np.exp(-2.1j * N)).astype(np.complex64)
COUNTS = N[:500] * 7 % 5
DEVICES = np.concatenate([(slot + np.arange(count)) % 6 for slot, count in enumerate(COUNTS)])
GAINS = 1.0 + DEVICES / 4


def alone(block, *inputs):
    return testing.run_block(block, *inputs, seed=SEED).data


def chain(cell=cpt.Cell, slots=300, **settings):
    """Return all streams of a cell and its coordinator, whose keys come from their paths."""
    scenario = cpt.Scenario(**settings)
    graph, source, coordinator = Flowgraph(seed=SEED), cell(scenario), cpt.Coordinator(scenario)
    graph.connect(source["received"], coordinator)
    taps = source["received"], source["count"], coordinator["k_hat"], coordinator["k_relaxed"]
    sinks = [blocks.VectorSink() for _ in taps]
    for tap, sink in zip(taps, sinks, strict=True):
        graph.connect(tap, blocks.Head(slots * (4 if tap is taps[0] else 1)), sink)
    graph.run()
    return tuple(sink.data for sink in sinks)


def named_and_unnamed_noise():
    graph, sinks = Flowgraph(seed=SEED), [blocks.VectorSink() for _ in range(3)]
    sources = blocks.NoiseSource(), blocks.NoiseSource(), blocks.NoiseSource().named("hiss")
    for source, sink in zip(sources, sinks, strict=True):
        graph.connect(source, blocks.Head(100), sink)
    graph.run()
    return tuple(sink.data for sink in sinks)


def sweep_counts():
    rows = experiments.sweep(cpt.Scenario(), {"active": [3, 9]}, slots=2000, workers=1, seed=SEED)
    return np.array([row["correct"] for row in rows])


CASES = {
    "noise": lambda: alone(blocks.NoiseSource(2), 6000),
    "noise with its own seed": lambda: blocks.NoiseSource(seed=7)(100),
    "noise by name": named_and_unnamed_noise,
    "awgn": lambda: alone(blocks.AWGN(0.5), SIGNAL),
    "bernoulli": lambda: alone(cpt.BernoulliActivity(0.1, devices=40), 3000),
    "poisson": lambda: alone(cpt.PoissonActivity(4), 3000),
    "poisson, many": lambda: alone(cpt.PoissonActivity(20_000), 3000),
    "bursty": lambda: alone(cpt.BurstyActivity(5, burst_slots=20, quiet_slots=50), 3000),
    "few devices": lambda: alone(cpt.DeviceSelector(6), COUNTS),
    # A draw among so many shows the top 23 of the random number's bits.
    "many devices": lambda: alone(cpt.DeviceSelector(10_000_000), COUNTS),
    "rayleigh": lambda: alone(cpt.RayleighFading(), GAINS),
    "rician": lambda: alone(cpt.RicianFading(3, antennas=3), GAINS),
    "correlated": lambda: alone(cpt.CorrelatedFading(0.8, devices=6), COUNTS, DEVICES, GAINS),
    "correlated rician": lambda: alone(
        cpt.CorrelatedFading(0.8, devices=6, rician_factor=2, antennas=2), COUNTS, DEVICES, GAINS
    ),
    "carrier offset": lambda: alone(cpt.CarrierOffset(5, offset=0.1, delay=1.5), SIGNAL),
    "timing offset": lambda: alone(cpt.TimingOffset(5, offset=0.3), SIGNAL),
    "mismatch": lambda: alone(cpt.ReciprocityMismatch(5, phase_deg=30, gain_db=1), SIGNAL),
    "frames": lambda: alone(cpt.FrameTransmitter(cpt.Scenario(), 2.3), 1e-5 * SIGNAL),
    "dc blocker": lambda: alone(blocks.DCBlocker(), SIGNAL),
    "frequency shift": lambda: alone(blocks.FrequencyShift(0.0123, phase_deg=40), SIGNAL),
    "tone": lambda: alone(blocks.ToneSource(0.0123, amplitude=2), 200_000),
    "resampler, down": lambda: alone(blocks.Resampler(0.7371), SIGNAL),
    "resampler, up": lambda: alone(blocks.Resampler(2.5), SIGNAL),
    "u-cpt": lambda: chain(scheme="u-cpt"),
    "a-cpt-f": lambda: chain(scheme="a-cpt-f"),
    "a-cpt-d": lambda: chain(scheme="a-cpt-d"),
    "a-cpt-r": lambda: chain(scheme="a-cpt-r"),
    "a-cpt-s": lambda: chain(scheme="a-cpt-s"),
    "u-cpt with antennas": lambda: chain(scheme="u-cpt", antennas=3),
    "bernoulli traffic": lambda: chain(traffic="bernoulli"),
    "poisson traffic": lambda: chain(traffic="poisson"),
    "bursty traffic": lambda: chain(traffic="bursty", burst_slots=20, quiet_slots=50),
    "line of sight": lambda: chain(scheme="a-cpt-f", rician_factor=3),
    "slow fading": lambda: chain(devices=20, fading_correlation=0.9),
    "impairments": lambda: chain(
        carrier_offset=0.01, timing_offset=0.1, phase_error_deg=5, gain_error_db=0.5
    ),
    "peak limit": lambda: chain(peak_power_dbm=0),
    "retuned cell": lambda: alone(
        cpt.RetunedCell(cpt.Scenario(devices=15, active=12), epoch_slots=16), 50
    ),
    "simulate": lambda: np.array([*experiments.simulate(slots=2000, seed=SEED).digest.encode()]),
    "sweep": sweep_counts,
}


def sample(case):
    """Keep little of each stream: a hash of whole numbers, or 48 samples from all along it."""
    streams = CASES[case]()
    kept = {}
    for index, stream in enumerate(streams if isinstance(streams, tuple) else (streams,)):
        kept[f"{case}/{index}/shape"] = np.array(stream.shape)
        if stream.dtype.kind in "iu":
            digest = hashlib.sha256(stream.astype("<i8").tobytes()).digest()
            kept[f"{case}/{index}/hash"] = np.frombuffer(digest, np.uint8)
        places = np.linspace(0, stream.size - 1, 40).astype(int)
        kept[f"{case}/{index}/items"] = np.r_[stream.flat[:8], stream.flat[places]]
    return kept


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_first_releases_samples(case):
    with np.load(STORED) as file:
        stored = {name: file[name] for name in file if name.startswith(f"{case}/")}
    made = sample(case)
    if case == "bursty traffic":
        # That release drew new devices in each slot, so of its streams only K is the same.
        made, stored = ({k: v for k, v in each.items() if "/1/" in k} for each in (made, stored))
    assert made.keys() == stored.keys()
    for name, expected in stored.items():
        # Some twenty roundings of float32, at the stream's own size.
        slack = 0 if expected.dtype.kind in "iu" else 2.5e-6 * np.abs(expected).max()
        assert (made[name].shape, made[name].dtype) == (expected.shape, expected.dtype), name
        np.testing.assert_allclose(made[name], expected, 0, slack, err_msg=name)


if __name__ == "__main__":
    np.savez_compressed(sys.argv[1], **{k: v for case in CASES for k, v in sample(case).items()})
