"""No fault of the front end may cost much without a word."""

import numpy as np
import pytest

from cptdsp import cpt
from tests.experiments.detection import front_ends as fe


def kinds(random):
    """Return, for each kind of fault, a function that draws its settings."""
    between = random.uniform

    def spread(least, most):
        return np.exp(between(np.log(least), np.log(most)))

    def place():
        return random.choice([between(-0.6, 0.6), between(-0.004, 0.004), random.integers(3) / 6])

    return {
        fe.tone: lambda: (between(-22, 8), place(), between(-1e-3, 1e-3), random.choice([0, 1.5])),
        fe.echo: lambda: (between(-30, -6), spread(0.1, 40), between(0, 6.3)),
        fe.imbalance: lambda: (between(-3, 3), between(-15, 15)),
        fe.rapp: lambda: (between(3, 16), random.choice([1, 2, 5])),
        fe.saleh: lambda: (between(8, 24),),
        fe.soft_rails: lambda: (between(3, 16),),
        fe.clipping: lambda: (between(-2, 6),),
        fe.bits: lambda: (random.integers(3, 7),),
        fe.phase_noise: lambda: (spread(2, 25), spread(1e-4, 0.3)),
        fe.burst: lambda: (
            *(between(-12, 25), between(0, 6000), spread(20, 2500)),
            random.choice([None, place()]),
        ),
        fe.impulses: lambda: (between(-3, 25), spread(1e-3, 0.1)),
        fe.gain_step: lambda: (between(-2, 2), between(0, 6000), spread(300, 4000)),
        fe.ripple: lambda: (spread(0.01, 0.15), random.choice([spread(3, 20_000), 774])),
        fe.low_pass: lambda: (between(0.3, 0.8), random.integers(1, 9)),
        fe.dc_blocker: lambda: (spread(1e-6, 1e-2),),
        fe.noise: lambda: (between(-18, -4),),
        fe.neighbor: lambda: (between(-15, 25), between(0.7, 1.5), between(0.1, 1)),
        narrow: lambda: (between(-20, 0), place(), spread(5e-4, 0.1)),
    }


def narrow(level_db, frequency, width):
    return fe.neighbor(level_db, frequency, width)


def grid(seed, each=4, pairs=40):
    """Return lists of faults and their settings: some of each kind alone, and then pairs."""
    random = np.random.default_rng(seed)
    draws = kinds(random)
    chosen = [[kind] for kind in draws for _ in range(each)]
    chosen += [random.choice(list(draws), 2, replace=False) for _ in range(pairs)]
    return [[(kind, draws[kind]()) for kind in case] for case in chosen]


def outcomes(cases, slots):
    """Yield each case's description, the points that it cost, and the warnings."""
    x = fe.waveform(slots)
    clean = fe.success(fe.heard(x)[0])
    for index, case in enumerate(cases):
        faults = [fe.shift(0.013 * (index % 3)), *(kind(*settings) for kind, settings in case)]
        try:
            result, warned = fe.heard(x, *faults)
        except cpt.FrameError as error:
            cost, warned = clean, [str(error)]
        else:
            cost = clean - fe.success(result) * result.slots / slots
        yield [(kind.__name__, settings) for kind, settings in case], cost, warned


@pytest.mark.slow
def test_no_fault_costs_five_points_without_a_warning():
    results = list(outcomes(grid(seed=0), slots=3000))
    assert len(results) >= 100
    assert [(case, cost) for case, cost, warned in results if cost > 5 and not warned] == []
    # Neither a grid of harmless faults would do, nor a receiver that always warns.
    assert sum(cost > 5 for _, cost, _ in results) > 30
    assert sum(not warned for _, _, warned in results) > 15
