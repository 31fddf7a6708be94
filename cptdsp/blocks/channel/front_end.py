"""Faults of a radio's oscillator and mixer."""

import math

import numpy as np

from ... import random
from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from .._angles import phasor
from .._samples import checked_rate, cycles_per_sample


class PhaseNoise(KernelBlock, Random):
    """The wandering phase of a free-running oscillator.

        y[n] = x[n] · exp(j·θ[n]),    θ[n + 1] = θ[n] + N(0, 2π·linewidth / sample_rate)

    θ starts at 0. A tone spreads into a Lorentzian line, whose density at an offset f well outside
    it is linewidth / (2π·f²). So L dBc/Hz at f needs a linewidth of 2π·f²·10^(L / 10).

    >>> y = PhaseNoise(100, sample_rate=1e6, seed=1)(np.ones(100_000))
    >>> print(f"{np.angle(y[1:] / y[:-1]).var() * 1e6 / (2 * np.pi):.1g} Hz")
    1e+02 Hz

    Args:
        linewidth: the line's full width at half power: in Hz if the stream has a rate, and
            otherwise in cycles a sample.
        sample_rate: in Hz, if the stream states none.
        seed: by default the noise is chosen by the graph's seed and the block's name.
    """

    linewidth = Parameter(float, at_least=0)
    _phase = State(0.0)

    def __init__(
        self, linewidth: float, *, sample_rate: float | None = None, seed: int | None = None
    ) -> None:
        self.linewidth, self.seed = linewidth, seed
        self.inputs = (Port("in", sample_rate=checked_rate("PhaseNoise", sample_rate)),)

    def arguments(self) -> Arguments:
        # The real part of a draw has a variance of ½, and the kernel counts in turns.
        variance = 2 * np.pi * cycles_per_sample(self, "linewidth", self.linewidth)
        return self.key, math.sqrt(2 * variance) / (2 * np.pi)

    @kernel
    def kernel(
        position: int, key: np.uint64, scale: float, state: Array, x: Array, y: Array
    ) -> None:
        draws, turns, phase = random.gaussian(key, position, len(x)), np.empty(len(x)), state[0]
        for n in range(len(x)):
            turns[n] = phase
            phase += scale * draws[n].real
        state[0] = phase
        # Apart from the running sum, this loop can be vectorised.
        for n in range(len(x)):
            y[n] = x[n] * phasor(turns[n])


class IQImbalance(KernelBlock):
    """A receiver's mixer whose Q branch has the gain g and is φ off from quadrature.

        Re y = I,    Im y = g·(Q·cos φ − I·sin φ),    where x = I + jQ

    That is y = μ·x + ν·x*, with μ = (1 + g·e^(−jφ)) / 2 and ν = (1 − g·e^(jφ)) / 2. A signal at f
    gets an image at −f, which is weaker by (1 + 2g·cos φ + g²) / (1 − 2g·cos φ + g²).

    >>> tone = np.exp(2j * np.pi * np.arange(16) / 16)
    >>> lines = abs(np.fft.fft(IQImbalance(gain_db=1, phase_deg=2)(tone)))
    >>> print(f"{20 * np.log10(lines[1] / lines[-1]):.1f} dB")
    24.4 dB

    Args:
        gain_db: 20·log₁₀ g.
        phase_deg: φ.
    """

    gain_db = Parameter(float, "dB", at_least=-100, at_most=100)
    phase_deg = Parameter(float, "degrees", at_least=-180, at_most=180)

    def __init__(self, gain_db: float = 0.0, phase_deg: float = 0.0) -> None:
        self.gain_db, self.phase_deg = gain_db, phase_deg

    def arguments(self) -> Arguments:
        gain, phase = 10 ** (self.gain_db / 20), math.radians(self.phase_deg)
        return np.float32(-gain * math.sin(phase)), np.float32(gain * math.cos(phase))

    @kernel
    def kernel(position: int, of_i: float, of_q: float, x: Array, y: Array) -> None:
        for n in range(len(x)):
            y[n] = complex(x[n].real, of_i * x[n].real + of_q * x[n].imag)
