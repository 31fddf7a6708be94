"""Narrowband interferers: finding each one's frequency, and following it through the frame.

A tone is a frequency, a steady drift, and a slow envelope with as many terms as the frame bears
out. Frequencies are in cycles a symbol, from the carrier.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .evidence import Evidence
from .residual import Known, Residual

# Noise alone reaches this, at some frequency, in about one frame of 20,000.
_EVIDENCE = 20.0
# The coarse spectrum may show this much less of a tone, and a tone once found may sink as far.
_MARGIN = 0.8
# What a drift, and each further term of the envelope, must explain, in units of the noise.
_DRIFT_EVIDENCE, _TERM_EVIDENCE = 7.0, 3.5
_DRIFTS = 2.5e-4 * np.array([0, *range(-10, 0), *range(1, 11)])
_FIRST_TERMS, _TERMS = 3, 16
# A tone is followed in blocks of this many symbols, and sought this far from its coarse frequency.
_BLOCK, _REACH = 16, 0.005
# A tone that is under this share of the noise moves no K.
_HARMLESS = 1 / 60
# The pulse's cut-off tails leave lines up to this power.
_FAINTEST = 4e-6


class Tone(NamedTuple):
    frequency: float
    power: float
    symbols: Array


def suspected_tone(evidence: Evidence) -> float | None:
    """Return the coarse frequency of what may be a tone."""
    frequency, strength = evidence.strongest()
    return _wrapped(frequency) if strength > _MARGIN * _EVIDENCE else None


def fit_tone(evidence: Evidence, near: float, dc: float, old: Tone | None = None) -> Tone | None:
    """Fit the tone near a frequency, if it is beyond chance. `old` has been taken out already.

    The DC, at the frequency `dc`, and the leak have been fitted too, and may have taken a part
    of the tone. So only the part that they cannot imitate is fitted here.
    """
    weights = evidence.weights(near)
    values = evidence.values if old is None else evidence.values + weights * old.symbols
    times = np.arange(len(values)) - (len(values) - 1) / 2
    rows = _apart(values, [_phasors(dc * times), evidence.leak(near)], weights)
    rows *= _phasors(-near * times)
    information = _block_sums(weights).astype(float)

    shift, drift = _search(_block_sums(rows), float(information.sum()), evidence.noise)
    turns = times * (shift + drift * times / (2 * len(times)))
    sums = _block_sums(rows * _phasors(-turns)).astype(complex)
    # A new tone gets few terms, lest it swallow a neighbour that is still to be found.
    most = _FIRST_TERMS if old is None else _TERMS
    terms, explained = _fit_envelope(sums, information, evidence.noise, most)
    if explained < _EVIDENCE * evidence.noise * (1 if old is None else _MARGIN):
        return None
    envelope = terms.astype(np.complex64).view(np.float32).reshape(-1, 2)
    envelope = (_legendre(len(times), len(information), 1)[: len(terms)].T @ envelope).view(
        np.complex64
    )
    symbols = envelope[:, 0] * _phasors(near * times + turns)
    power = float(np.vdot(symbols, symbols).real) / len(symbols)
    return (
        Tone(_wrapped(near + shift), power, symbols)
        if power > max(_HARMLESS * evidence.noise, _FAINTEST)
        else None
    )


def is_absent(tone: Tone, left: Residual, known: Known, dc: float, old: Tone | None) -> bool:
    """Say whether the known symbols lack a tone that was fitted in place of `old`.

    What devices put off their pilot, and a leak that turns, look like tones in the slots alone.
    """
    values = left.values if old is None else left.values + old.symbols
    product, energy = _among_known(tone, values, known, dc)
    return abs(product) < 0.4 * energy


def is_borne_out(tone: Tone, left: Residual, known: Known, dc: float) -> bool:
    """Say whether taking a tone out has left next to none of it in the known symbols."""
    product, energy = _among_known(tone, left.values, known, dc)
    return abs(product) < 3.5 * (left.noise * energy) ** 0.5 + 0.02 * energy


def _among_known(tone: Tone, values: Array, known: Known, dc: float) -> tuple[complex, float]:
    """Return a tone's product with the values there, and its energy, both without the DC."""
    where = np.r_[known.where, known.gap[0] : sum(known.gap)]
    steady, expected = _phasors(dc * where), tone.symbols[where]
    expected -= steady * (np.vdot(steady, expected) / len(where))
    return complex(np.vdot(expected, values[where])), float(np.vdot(expected, expected).real)


def _apart(values: Array, others: list[Array], weights: Array) -> Array:
    """Return weighted rows: the values less their part along the others, then a basis of those."""
    units: list[Array] = []
    for other in others:
        for unit in units:
            other = other - unit * np.vdot(unit, weights * other)
        if (energy := float(np.vdot(other, weights * other).real)) > 1:
            units.append(other * energy**-0.5)
            values = values - weights * units[-1] * np.vdot(units[-1], values)
    return np.array([values, *(weights * unit for unit in units)])


def _search(sums: Array, total: float, noise: float) -> tuple[float, float]:
    """Return the likeliest frequency near 0, and how far it moves over the frame.

    The bursts are evenly spaced, so the likelihood may be a comb, and every tooth is tried.
    """
    # Blocks of twice the length are still short enough, and halve the work.
    sums = np.add.reduceat(sums, np.arange(0, sums.shape[1], 2), axis=1)
    chirps, transform, frequencies = _search_grid(sums.shape[1])
    # The others' rows mostly hold next to nothing near this frequency.
    sums = sums[[True, *(np.sum(abs(sums[1:]), axis=1) ** 2 > 0.01 * total)]]
    powers = abs((chirps * sums[:, None]) @ transform) ** 2
    scores = powers[0] / np.maximum(total - powers[1:].sum(axis=0), 0.01 * total)
    scores[1:] -= _DRIFT_EVIDENCE * noise
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    frequency = frequencies[column]
    if 0 < column < len(frequencies) - 1:
        before, peak, after = scores[row, column - 1 : column + 2].astype(float)
        bend = 2 * peak - before - after
        frequency += (frequencies[1] - frequencies[0]) * (after - before) / (2 * bend or 1)
    return float(frequency), float(_DRIFTS[row])


def _fit_envelope(sums: Array, information: Array, noise: float, most: int) -> tuple[Array, float]:
    """Return as many Legendre terms as the blocks bear out, and the energy that they explain."""
    blocks, total = len(information), information.sum()
    basis = _legendre(blocks, blocks, _BLOCK).astype(float)
    products, shared = basis @ sums[0], basis @ sums[1:].T
    gram = (basis * information) @ basis.T - shared @ shared.conj().T
    # Where nothing is known, this keeps the higher terms from swinging further than the tone.
    size = max(float(np.sum(abs(sums[0]) ** 2 / np.maximum(information, 1))), noise) / total
    gram += np.diag(noise / size * (0.01 + np.arange(_TERMS)) + 1e-5 * total)
    lower = np.linalg.cholesky(gram)
    parts = np.linalg.solve(lower, products)
    gains = np.cumsum(abs(parts) ** 2) - _TERM_EVIDENCE * noise * np.arange(_TERMS)
    count = int(gains[:most].argmax()) + 1
    return np.linalg.solve(lower[:count, :count].conj().T, parts[:count]), float(gains[count - 1])


def _block_sums(values: Array) -> Array:
    return np.add.reduceat(values, np.arange(0, values.shape[-1], _BLOCK), axis=-1)


def _phasors(turns: Array) -> Array:
    # Single precision is several times as fast, and enough once the whole turns are gone.
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    phasors = np.empty(angles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


def _wrapped(frequency: float) -> float:
    return frequency - round(frequency)


@functools.lru_cache(maxsize=8)
def _search_grid(blocks: int) -> tuple[Array, Array, Array]:
    times, length = 2 * _BLOCK * (np.arange(blocks) - (blocks - 1) / 2), 2 * _BLOCK * blocks
    steps = int(_REACH * 4 * length)
    frequencies = np.arange(-steps, steps + 1) / (4 * length)
    chirps = _phasors(-np.outer(_DRIFTS, times**2 / (2 * length)))
    return chirps, _phasors(-np.outer(times, frequencies)), frequencies


@functools.lru_cache(maxsize=8)
def _legendre(count: int, blocks: int, step: int) -> Array:
    """Return a row for each term, at the middles of `count` steps from the start of the blocks."""
    places = (2 * np.arange(count) + 1) * step / (_BLOCK * blocks) - 1
    return np.polynomial.legendre.legvander(places, _TERMS - 1).T.astype(np.float32)
