"""Frequency modulation: the modulator, the demodulator, and the emphasis that goes round them."""

import math
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._angles import angle_between, phasor
from .._samples import OrNone, RealOrComplex, checked_rate, cycles_per_sample
from ._detector import off_carrier

# Sampling bends the frequency axis. A zero that is fixed by this number straightens it, and
# exactly so at 1.7 radians a sample.
_BEND = 4 / 1.7**2 - 1 / math.sin(1.7 / 2) ** 2


class _FM(KernelBlock):
    deviation: Any = OrNone(float, "Hz", above=0)

    def _radians_per_unit(self) -> float:
        if self.deviation is None:
            return 1.0
        return 2 * math.pi * cycles_per_sample(self, "deviation", self.deviation)


class FMModulator(_FM):
    """Turn a real message into the frequency of a carrier at 0 Hz.

        y[n] = exp(j·k·(x[0] + … + x[n])),    k = 2π·deviation / sample_rate

    The phase is counted in 64-bit fractions of a turn, so it loses no precision in a long run. A
    sample that is not finite gives a NaN and leaves the phase alone.

    Ports: `in`, float32, and `out`, complex64.

    >>> np.angle(FMModulator(1e3, sample_rate=8e3)([1, 1, -0.5]), deg=True).round(1)
    array([45. , 90. , 67.5], dtype=float32)

    Args:
        deviation: the frequency that an input of 1 gives: in Hz if the stream has a rate, else in
            cycles a sample. With None, k is 1. It may be changed during a run.
        sample_rate: in Hz; by default the stream's.
    """

    _phase = State(np.uint64(0))

    def __init__(self, deviation: float | None = None, *, sample_rate: float | None = None) -> None:
        self.deviation = deviation
        rate = checked_rate("FMModulator", sample_rate)
        self.inputs = (Port("in", np.float32, sample_rate=rate),)

    def arguments(self) -> Arguments:
        return (self._radians_per_unit() / (2 * math.pi),)

    @kernel
    def kernel(position: int, turns_per_unit: float, state: Array, x: Array, y: Array) -> None:
        phase = state[0]
        for n in range(len(x)):
            turns = turns_per_unit * x[n]
            if math.isfinite(turns):
                phase += np.uint64(np.int64((turns - np.rint(turns)) * 2.0**63)) << np.uint64(1)
                y[n] = phasor(np.int64(phase) / 2.0**64)
            else:
                y[n] = math.nan
        state[0] = phase


class FMDemodulator(_FM):
    """Give a signal's frequency from sample to sample: a demodulator for FM and FSK.

        y[n] = angle(x[n] · conj(x[n − 1])) / k,    k = 2π·deviation / sample_rate

    The angle is right to 5e-7 radians at any level. It is 0 at the first sample and in silence. A
    NaN spoils two outputs.

    Ports: `in`, complex64, and `out`, float32. `rx_freq` tags end here.

    >>> FMDemodulator()([1, 1j, -1, 1j]).round(4)
    array([ 0.    ,  1.5708,  1.5708, -1.5708], dtype=float32)

    Args:
        deviation: the frequency that gives an output of 1: in Hz if the stream has a rate, else in
            cycles a sample. With None, k is 1 and the output is in radians a sample. It may be
            changed during a run.
        sample_rate: in Hz; by default the stream's.
    """

    outputs = (Port("out", np.float32),)

    def __init__(self, deviation: float | None = None, *, sample_rate: float | None = None) -> None:
        self.deviation = deviation
        rate = checked_rate("FMDemodulator", sample_rate)
        self.inputs = (Port("in", history=1, sample_rate=rate),)

    def arguments(self) -> Arguments:
        return (np.float32(1 / self._radians_per_unit()),)

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return off_carrier(moved)

    @kernel
    def kernel(position: int, gain: np.float32, x: Array, y: Array) -> None:
        for n in range(len(y)):
            y[n] = gain * angle_between(x[n + 1], x[n])


class Deemphasis(RealOrComplex):
    """Undo the lift that an FM transmitter gives the treble; or, with `inverse`, apply it.

        H(f) = 1 / (1 + 2πj·f·time_constant)

    One pole and one zero follow the size of this analogue response to 0.15 dB, up to a third of
    the sample rate; so it may run at the audio rate. A sample that is not finite stays so, and the
    filter starts afresh.

    >>> treble = np.cos(2 * np.pi * 2122 / 48e3 * np.arange(48_000))
    >>> print(f"{Deemphasis(75e-6, sample_rate=48e3)(treble).var() / treble.var():.2f}")
    0.50

    Args:
        time_constant: in seconds if the stream has a rate, else in samples. Broadcasts use 75e-6
            in the Americas and South Korea, and 50e-6 elsewhere. It may be changed during a run.
        inverse: give 1 / H(f), the pre-emphasis.
        sample_rate: in Hz; by default the stream's.
    """

    time_constant = Parameter(float, above=0, at_most=1e6)
    _memory = State()

    def __init__(
        self,
        time_constant: float = 75e-6,
        *,
        inverse: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        self.time_constant, self._inverse = time_constant, bool(inverse)
        self.inputs = (Port("in", None, sample_rate=checked_rate("Deemphasis", sample_rate)),)

    def reset(self) -> None:
        self._memory = np.zeros((), np.result_type(np.dtype(self.inputs[0].dtype), np.float64))

    def arguments(self) -> Arguments:
        rate = self.inputs[0].sample_rate
        samples = self.time_constant * (rate or 1)
        if samples < 0.1 or (rate and self.time_constant > 1):
            raise ParameterError(
                f"Deemphasis time_constant of {self.time_constant:g} is {samples:g} samples; "
                + (
                    "give it in seconds, as in 75e-6"
                    if rate
                    else "for seconds, state a sample_rate"
                )
            )
        # |H|² = (1 + a·s) / (1 + b·s), where s = sin²(ω/2) and b − a = 4·samples².
        roots = (math.sqrt(1 + _BEND + extra) for extra in (0, 4 * samples**2))
        zero, pole = ((root - 1) / (root + 1) for root in roots)
        if self._inverse:
            zero, pole = pole, zero
        return (1 - pole) / (1 - zero), zero, pole

    @kernel
    def kernel(
        position: int, gain: float, zero: float, pole: float, state: Array, x: Array, y: Array
    ) -> None:
        memory, feed = state[0], gain * (pole - zero)
        for n in range(len(x)):
            y[n] = gain * x[n] + memory
            memory = feed * x[n] + pole * memory
            # The lower bound keeps a long silence clear of denormal numbers, which are slow.
            if not 1e-60 < abs(memory.real) + abs(memory.imag) < math.inf:
                memory = 0.0
        state[0] = memory
