"""A phase-locked loop that follows a carrier or a pilot tone."""

import math
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.views import to_write
from ...runtime.model.compiled import Arguments, State
from ...runtime.model.parameters import Parameter, one_of
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._angles import angle, phasor
from .._samples import OrNone, RealOrComplex, checked_rate, cycles_per_sample
from ._detector import off_carrier

_OUTPUTS = ("carrier", "baseband", "frequency")
_CARRIER, _BASEBAND, _FREQUENCY = range(3)
# The corner of the detector's smoothing, and the noise bandwidth that the loop then has, both over
# its natural frequency.
_CORNER = 8.0
_NOISE_BANDWIDTH = 0.75 * _CORNER / (math.sqrt(2) * _CORNER - 1)


class PLL(RealOrComplex):
    """Lock an oscillator exp(jθ[n]) to a real or complex tone of any size.

    The tone's phasor is measured against the oscillator and smoothed, and its angle steers a
    second-order loop with a damping of 0.707. A real tone's mirror image is cancelled, so it
    leaves no ripple. Each slipped cycle also nudges the frequency, which pulls in a clean tone
    from far off. Within ±`bandwidth` cycles a sample, it locks in about 5 / `bandwidth` samples.

    The phase's variance is `bandwidth` / SNR, with the SNR taken per sample, or twice that for a
    real tone. Keep it under 0.01, or cycles begin to slip. Over zeros and samples that are not
    finite, the oscillator runs on as it was. A signal with no carrier, such as PSK, needs a
    `CostasLoop`.

    Ports: `in`, real or complex, and `out`.

    >>> tone = 1e-3 * np.cos(2 * np.pi * 19_003 / 240e3 * np.arange(5000))
    >>> print(f"{PLL(19e3, output='frequency', sample_rate=240e3)(tone)[-1]:.1f} Hz")
    19003.0 Hz

    Args:
        frequency: where it starts: in Hz if the stream has a rate, else in cycles a sample. A real
            tone must lie at least 4·`bandwidth` cycles a sample from 0 and from a half.
        bandwidth: the one-sided noise bandwidth, as a share of the sample rate; at most 0.05.
        max_offset: how far it may stray from `frequency`, in the same unit; None for any way. Set
            it where there are other signals, or long spells of noise. These three may be changed
            during a run.
        output: "carrier" for exp(jθ[n]); "baseband" for x[n]·exp(−jθ[n]), which has the tone on
            its positive real axis; or "frequency" for the oscillator's, as float32 in the unit of
            `frequency`. With the last two, `rx_freq` tags end here.
        sample_rate: in Hz; by default the stream's.
    """

    frequency = Parameter(float, "Hz")
    bandwidth = Parameter(float, at_least=1e-9, at_most=0.05)
    max_offset: Any = OrNone(float, "Hz", above=0)
    _tone = State(0j)
    # The phase, the offset from `frequency` and the last error, all in turns.
    _loop = State(np.zeros(3))

    def __init__(
        self,
        frequency: float = 0.0,
        bandwidth: float = 0.005,
        *,
        max_offset: float | None = None,
        output: str = "carrier",
        sample_rate: float | None = None,
    ) -> None:
        self.frequency, self.bandwidth, self.max_offset = frequency, bandwidth, max_offset
        self._output = _OUTPUTS.index(one_of("PLL output", output, _OUTPUTS))
        self.inputs = (Port("in", None, sample_rate=checked_rate("PLL", sample_rate)),)
        self.outputs = (Port("out", np.float32 if self._output == _FREQUENCY else np.complex64),)

    def arguments(self) -> Arguments:
        centre = cycles_per_sample(self, "frequency", self.frequency)
        reach = cycles_per_sample(self, "max_offset", self.max_offset) if self.max_offset else 1.0
        natural = self.bandwidth / _NOISE_BANDWIDTH
        lowest, highest = centre - reach, centre + reach
        if self.inputs[0].dtype == np.float32:
            # At 0 and at a half, a real tone meets its image, and the loop could stay there.
            clear, centre = 2 * self.bandwidth, abs(centre)
            lowest, highest = np.clip([centre - reach, centre + reach], clear, 0.5 - clear)
        limits = float(lowest - centre), float(highest - centre)
        return centre, limits, natural, self._output, float(self.inputs[0].sample_rate or 1)

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return moved if self._output == _CARRIER else off_carrier(moved)

    @kernel
    def kernel(
        position: int,
        centre: float,
        limits: tuple[float, float],
        natural: float,
        output: int,
        unit: float,
        smoothed: Array,
        loop: Array,
        x: Array,
        y: Array,
    ) -> None:
        tone, phase, offset, last = smoothed[0], loop[0], loop[1], loop[2]
        parts = to_write(y, np.float32)
        for n in range(len(x)):
            carrier, error = phasor(phase), 0.0
            if x[n] != 0 and np.isfinite(x[n]):
                expected = tone * carrier
                surprise = 2 * (x[n] - expected.real) if x.itemsize == 4 else x[n] - expected
                tone += _CORNER * natural * surprise * np.conj(carrier)
                error = angle(np.complex64(tone)) / (2 * math.pi)
                if not math.isfinite(error):
                    tone, error = 0j, 0.0
                slipped, last = np.rint(last - error), error
                offset += natural * (natural * error + slipped / 8)
            offset = min(max(offset, limits[0]), limits[1])
            phase += centre + offset + math.sqrt(2) * natural * error
            phase -= np.rint(phase)
            frequency = centre + offset
            if output == _FREQUENCY:
                parts[n] = unit * (frequency - np.rint(frequency))
            else:
                value = carrier if output == _CARRIER else x[n] * np.conj(carrier)
                parts[2 * n], parts[2 * n + 1] = value.real, value.imag
        smoothed[0], loop[0], loop[1], loop[2] = tone, phase, offset, last
