"""Fading that changes with time, as it does for a radio on the move."""

import numpy as np
from numpy.typing import ArrayLike

from ... import random
from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from .._samples import checked_rate, cycles_per_sample

# Odd, so that no two waves have opposite Doppler shifts, which would tie I to Q.
_WAVES = 63
# The waves are summed this often in a Doppler cycle. A cubic fills in between, to −89 dB.
_KNOTS = 32
_MOST_PATHS, _LONGEST_DELAY = 256, 2**20


class Fading(KernelBlock, Random):
    """Rayleigh or Rician fading with Clarke's Doppler spectrum, on one path or several.

        y[n] = Σ h_p[n] · x[n − delays[p]],    E[h_p(t + τ) h_p*(t)] = P_p · J₀(2π·doppler·τ)

    Each gain h_p is a sum of 63 waves that arrive from all round with random phases. The paths
    are independent, and their powers P_p add up to 1. One long run has these statistics, as do
    many seeds; J₀ holds out to 8 Doppler cycles, and deep fades are 1 % rarer than Rayleigh's.

    With a `k_factor` K, a direct wave takes K / (K + 1) of the first path's power. Feed the block
    ones to see the gain itself.

    >>> h = Fading(50, sample_rate=10e3, seed=1)(np.ones(1_000_000))
    >>> print(f"power {np.mean(abs(h) ** 2):.2f}, 10 dB down {np.mean(abs(h) ** 2 < 0.1):.1f}")
    power 1.00, 10 dB down 0.1

    Args:
        doppler: the largest shift, speed / wavelength: in Hz if the stream has a rate, and
            otherwise in cycles a sample. At 0 the gains are random and stay.
        k_factor: the direct wave's power over the scattered, not in dB. 0 is Rayleigh fading.
        direct_angle_deg: between the direct wave and the motion. Its shift is doppler · cos of it.
        delays: of up to 256 paths, in whole samples.
        powers_db: of the paths, relative to each other; by default all the same.
        sample_rate: in Hz, if the stream states none.
        seed: by default the gains are chosen by the graph's seed and the block's name.
    """

    doppler = Parameter(float, at_least=0)
    k_factor = Parameter(float, at_least=0)
    # For each path: its waves at the newest knot, and their sums at the last four.
    _waves, _knots = State(), State()
    # The time since the second of those knots, in knots; and the direct wave's phasor.
    _time, _direct = State(4.0), State(1 + 0j)

    def __init__(
        self,
        doppler: float,
        *,
        k_factor: float = 0.0,
        direct_angle_deg: float = 90.0,
        delays: ArrayLike = (0,),
        powers_db: ArrayLike | None = None,
        sample_rate: float | None = None,
        seed: int | None = None,
    ) -> None:
        self.doppler, self.k_factor, self.seed = doppler, k_factor, seed
        self._direct_angle = np.radians(real("Fading direct_angle_deg", direct_angle_deg))
        self._delays, self._powers = _profile(delays, powers_db)
        rate = checked_rate("Fading", sample_rate)
        self.inputs = (Port("in", history=int(self._delays.max()), sample_rate=rate),)

    def reset(self) -> None:
        paths = len(self._delays)
        draws = random.uniform(self.key, 0, paths * (_WAVES + 1)).reshape(paths, -1)
        # Evenly spread angles give J₀. Turned by about an eighth of their spacing, no two share
        # a shift or mirror each other's, and each path gets shifts of its own.
        angles = 2 * np.pi * (np.arange(_WAVES) + (0.5 + draws[:, :1]) / 8) / _WAVES
        self._turns = np.exp(2j * np.pi * np.cos(angles) / _KNOTS)
        self._waves = np.exp(2j * np.pi * draws[:, 1:]) / np.sqrt(_WAVES)
        self._knots = np.zeros((paths, 4), complex)

    def arguments(self) -> Arguments:
        cycles, k_factor = cycles_per_sample(self, "doppler", self.doppler), self.k_factor
        scattered = np.sqrt(self._powers)
        scattered[0] /= np.sqrt(k_factor + 1)
        direct = scattered[0] * np.sqrt(k_factor)
        direct_turn = np.exp(2j * np.pi * cycles * np.cos(self._direct_angle))
        return cycles * _KNOTS, self._delays, scattered, self._turns, direct, direct_turn

    @kernel
    def kernel(
        position: int,
        step: float,
        delays: Array,
        scattered: Array,
        turns: Array,
        direct: float,
        direct_turn: complex,
        waves: Array,
        knots: Array,
        time: Array,
        phasor: Array,
        x: Array,
        y: Array,
    ) -> None:
        t, p, first = time[0], phasor[0], x[len(x) - len(y) - delays[0] :]
        for n in range(len(y)):
            y[n] = direct * p * first[n]
            p *= direct_turn
        for path in range(len(delays)):
            t, delayed = time[0], x[len(x) - len(y) - delays[path] :]
            a, b, c, d = _cubic(knots[path], scattered[path])
            for n in range(len(y)):
                while t >= 1:
                    _next_knot(waves[path], turns[path], knots[path])
                    a, b, c, d = _cubic(knots[path], scattered[path])
                    t -= 1
                re = ((d.real * t + c.real) * t + b.real) * t + a.real
                im = ((d.imag * t + c.imag) * t + b.imag) * t + a.imag
                y[n] += complex(re, im) * delayed[n]
                t += step
        time[0], phasor[0] = t, p


@inline
def _next_knot(waves: Array, turns: Array, knots: Array) -> None:
    total = 0j
    for m in range(len(waves)):
        waves[m] *= turns[m]
        total += waves[m]
    knots[0], knots[1], knots[2], knots[3] = knots[1], knots[2], knots[3], total


@inline
def _cubic(knots: Array, scale: float) -> tuple[complex, complex, complex, complex]:
    """Return the coefficients of 1, t, t² and t³ through knots at t = −1, 0, 1 and 2."""
    bend = (knots[0] + knots[2]) * 0.5 - knots[1]
    twist = (knots[3] - knots[0]) * (1 / 6) + (knots[1] - knots[2]) * 0.5
    slope = knots[2] - knots[1] - bend - twist
    return scale * knots[1], scale * slope, scale * bend, scale * twist


def _profile(delays: ArrayLike, powers_db: ArrayLike | None) -> tuple[Array, Array]:
    """Check the paths; return their delays, and their shares of the power."""
    listed = np.array(delays, object).ravel()
    levels = np.zeros(len(listed)) if powers_db is None else np.array(powers_db, object).ravel()
    if not 1 <= len(listed) <= _MOST_PATHS or len(levels) != len(listed):
        raise ParameterError(
            f"Fading takes 1 to {_MOST_PATHS} delays, and as many powers_db, "
            f"not {len(listed)} and {len(levels)}"
        )
    checked = [whole("each of Fading's delays", each, 0, _LONGEST_DELAY) for each in listed]
    decibels = np.array([real("each of Fading's powers_db", each) for each in levels])
    powers = 10 ** ((decibels - decibels.max()) / 10)
    return np.array(checked), powers / powers.sum()
