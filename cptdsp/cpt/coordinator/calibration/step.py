"""Finding the step between the clusters of unlabelled estimates.

A coarse search asks at which step there are gaps between clusters. Half the true step leaves every
other cluster empty, and twice that step puts clusters in the gaps, so neither can win. The step is
then refined until the estimates lie as much above their clusters as below.
"""

import math
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array

# ±8 dB in amplitude. The search goes further, so that a step out there is not taken for another.
LEAST_STEP, MOST_STEP = 0.4, 2.5
_SEARCH_MARGIN = 2
_MOST_CLUSTERS = 128
_BINS_A_COUNT = 64
# A step of this many times the noise's median size is 2.5 times its RMS.
_CLEAR_OF_NOISE = 3.7
# Gaps must be this many standard errors deep, and this share of their clusters.
_SURE, _LEAST_DEPTH = 5.0, 0.02
# Beyond this likeness, a lattice with one more step up to the clusters fits as well.
_MOST_LIKENESS = 0.8
_DECAYS = np.array([0, *np.geomspace(0.005, 1.5, 24)])
_ROUNDS = 12
_SINE, _SAWTOOTH = 0.01, 0.88
# The sawtooth goes only about a third of the way.
_PEAK_TO_MEAN = 3


class Step(NamedTuple):
    """The distance between clusters and its standard error; or NaN, and the `problem`."""

    size: float = math.nan
    error: float = math.nan
    problem: str | None = None


def find_step(estimates: Array) -> Step:
    """Find a such that the estimates cluster at 0, a, 2a, …

    >>> noise = np.random.default_rng(1).normal(0, 0.1, 900)
    >>> print(f"{find_step(0.8 * (np.arange(900) % 6) + noise).size:.2f}")
    0.80
    """
    x = np.asarray(estimates, float).ravel()
    x = x[np.isfinite(x)]
    near = x[(x > 0) & (x < _MOST_CLUSTERS * MOST_STEP)]
    if not len(near) or near.max() < LEAST_STEP:
        return Step(problem=f"no slot holds 1 to {_MOST_CLUSTERS} devices")
    if (x == np.rint(x)).all():
        return Step(problem="the estimates have been rounded already")
    step, depth = _search(near, _least_step(x))
    if depth < _SURE:
        return Step(
            problem="the estimates form no evenly spaced clusters, or are too few to show any"
        )
    if _is_ambiguous(near / step, depth):
        return Step(problem="the slots hold too few different counts to tell the step")
    if not LEAST_STEP <= step <= MOST_STEP:
        return Step(problem=f"the clusters lie {step:.2g} apart, which is too far from 1 to trust")
    found = _refined(x[abs(x) < _MOST_CLUSTERS * step], step)
    if found is None or not _is_borne_out(near / found.size, depth):
        return Step(problem="the clusters are too blurred to measure their step")
    return found


def _least_step(x: Array) -> float:
    """Below 0 there is only the noise of empty slots, and no finer lattice can show through it."""
    below = -x[x < 0]
    is_known = len(below) > len(x) / 50
    return max(LEAST_STEP / _SEARCH_MARGIN, _CLEAR_OF_NOISE * np.median(below) if is_known else 0)


def _search(x: Array, least: float) -> tuple[float, float]:
    """Return the step with the deepest gaps, and their depth in standard errors."""
    bins, sizes = np.unique(np.floor(x * _BINS_A_COUNT), return_counts=True)
    places, top = (bins + 0.5) / _BINS_A_COUNT, float(np.quantile(x, 0.95))
    step, best = least, (0.0, 1.0)
    while step < MOST_STEP * _SEARCH_MARGIN:
        best = max(best, (_depth(places / step, sizes), step))
        # This moves the highest cluster by a tenth of a step.
        step *= 1 + 0.1 / min(max(top / step, 5), _MOST_CLUSTERS)
    return best[1], best[0]


def _depth(counts: Array, sizes: Array) -> float:
    """Compare each gap with the geometric mean of the clusters beside it.

    A single hump, or an exponential tail, never falls below that mean. The gap after 0 is left out,
    since empty slots stand apart even where there is no lattice.
    """
    kept = counts < _MOST_CLUSTERS
    counts, sizes = counts[kept], sizes[kept]
    in_cluster = sizes * np.cos(np.pi * counts) ** 2
    clusters = np.bincount(np.rint(counts).astype(int), in_cluster, _MOST_CLUSTERS + 1)[1:]
    gaps = np.bincount(counts.astype(int), sizes - in_cluster, _MOST_CLUSTERS)[1:]
    beside = np.sqrt(clusters[:-1] * clusters[1:])
    # Clusters blur as K grows, so the sum ends where it says most; but not before it has a good
    # part of the estimates, or any valley between two humps would do.
    missing, total = np.cumsum(beside - gaps), np.cumsum(beside + gaps)
    is_lattice = (missing > _LEAST_DEPTH * total) & (total > total[-1] / 3)
    return float(np.max(is_lattice * missing / np.sqrt(total / 2 + 1)))


def _is_ambiguous(counts: Array, depth: float) -> bool:
    """Whether clusters around K might as well be those around K + 1, as when K hardly varies."""
    counts = np.rint(counts[(counts > 0.5) & (counts < _MOST_CLUSTERS)])
    if (usual := np.rint(counts.mean())) < 3:
        return bool(usual == 2 and np.mean(counts == 2) > 0.9)
    likeness = abs(np.exp(2j * np.pi * counts / usual).mean())
    return bool(likeness > _MOST_LIKENESS or depth * math.sqrt(1 - likeness) < 4)


def _is_borne_out(counts: Array, depth: float) -> bool:
    """Whether the refined step has kept its gaps, and has clusters well clear of 0."""
    cosines = np.cos(2 * np.pi * counts[counts > 1.5])
    is_clustered = np.sum(cosines) > 3 * math.sqrt(len(cosines) / 2)
    return bool(is_clustered and _depth(counts, np.ones(len(counts))) > depth / 2)


def _refined(x: Array, step: float) -> Step | None:
    """Move the step by Newton's method until the estimates' pulls on it cancel."""
    x = x[x > -step]
    for round_ in range(_ROUNDS):
        if round_ < 2:
            sharpness = _sharpness(x / step)
        if (pulls := _pulls(x / step, _SINE, *sharpness)) is None:
            break
        move, error = np.sum(pulls), math.sqrt(np.sum(pulls**2))
        if abs(move) < error / 10 + 1e-7:
            toothed = _pulls(x / step, _SAWTOOTH, *sharpness)
            move += 0 if toothed is None else _toward_mean(toothed - pulls)
            return Step(float(step * (1 + move)), float(step * error))
        step *= 1 + float(np.clip(move, -0.1, 0.1))
    return None


def _pulls(k: Array, tooth: float, blur: float, decay: float) -> Array | None:
    """Return the share by which each estimate would move the step; None if none has a hold on it.

    It pulls by how far it misses a whole number, on a curve between a sine and a sawtooth.
    """
    turned = tooth * np.exp(2j * np.pi * k)
    miss, slope = np.angle(1 + turned) / np.pi, 2 * (turned / (1 + turned)).real
    # A cluster tells the more, the further out and the sharper it is.
    fading = np.exp(-decay * k)
    weight, rise = k * fading, (1 - decay * k) * fading
    # Noise carries the weights along with the estimates; the second term takes that out.
    pulls = weight * miss - rise * slope * (blur + decay * k) / (2 * np.pi**2)
    stiffness = np.sum(weight * k * slope)
    return pulls / stiffness if stiffness > 0 else None


def _toward_mean(differences: Array) -> float:
    """Return the move from the peaks of lopsided clusters to near their means, if they are so.

    A sine finds the peaks, but the errors of many devices add up to nearly their mean.
    """
    move, chance = float(np.sum(differences)), 2 * math.sqrt(np.sum(differences**2))
    return _PEAK_TO_MEAN * move * (1 - (chance / move) ** 4) if abs(move) > chance else 0.0


def _sharpness(k: Array) -> tuple[float, float]:
    """Fit exp(−blur − decay · k) to cos 2πk, as Gaussian errors that add up would give."""
    cosine, fits = np.cos(2 * np.pi * k), []
    for decay in _DECAYS:
        shape = np.exp(-decay * k)
        match, size = np.sum(shape * cosine), np.sum(shape**2) + 1e-300
        fits.append((match / math.sqrt(size), match / size, decay))
    _, height, decay = max(fits)
    return -math.log(min(max(height, 1e-3), 1)), decay
