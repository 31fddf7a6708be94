"""What lies between two radios: echoes, two clocks, two oscillators and noise."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from ...runtime.model.wiring import HierarchicalBlock
from .._samples import checked_rate, cycles_per_sample
from ..analog.noise import AWGN
from ..analog.oscillators import FrequencyShift
from ..filters.fir import FIRFilter
from ..filters.resampling import Resampler

_MOST_PPM = 100_000
# What the resampler looks back on, should the clocks begin to differ during a run.
_KEPT_SAMPLES = 64


class Channel(HierarchicalBlock):
    """Multipath, a clock offset, a carrier offset and white noise, in that order.

        y[n] = (taps ∗ x)(n / (1 + ε)) · exp(j·2π·carrier_offset·n) + w[n]

    Here ε is the clock offset, and w[n] ~ CN(0, noise_power). Each is off by default, and the
    block then changes nothing. Put `Fading`, `PhaseNoise` or `IQImbalance` beside it for more.

    A receiver does not know its offsets, so `rx_rate` and `rx_freq` stay as they were. Tags
    follow their samples. With a clock offset, 16 to 24 samples wait for more, or for the end.

    >>> Channel(taps=[1, 0.5])([2, 0, 0]).real
    array([2., 1., 0.], dtype=float32)
    >>> y = Channel(noise_power=0.01, carrier_offset=100, sample_rate=8e3, seed=1)(np.ones(8000))
    >>> print(abs(np.fft.fft(y)).argmax(), "Hz")
    100 Hz

    Args:
        noise_power: the mean of |w|². For a signal of power 1, it is 10^(−SNR in dB / 10).
        carrier_offset: in Hz if the stream has a rate, and otherwise in cycles a sample.
        clock_offset_ppm: positive if the receiver's clock is fast, so that it takes more samples.
            Up to ±100,000.
        taps: the echoes' complex gains, one sample apart.
        sample_rate: in Hz, if the stream states none.
        seed: for the noise; by default it comes from the graph's seed and the block's name.
    """

    def __init__(
        self,
        *,
        noise_power: float = 0.0,
        carrier_offset: float = 0.0,
        clock_offset_ppm: float = 0.0,
        taps: ArrayLike = (1.0,),
        sample_rate: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed=seed)
        self.outputs = [Port("out", items=None, ratio=1)]
        self._echoes, self._clock, self._noise = FIRFilter(taps), ClockOffset(1), AWGN(0)
        self._carrier = CarrierOffset(checked_rate("Channel", sample_rate))
        self.noise_power, self.carrier_offset = noise_power, carrier_offset
        self.clock_offset_ppm = clock_offset_ppm
        self.connect(self["in"], self._echoes, self._clock, self._carrier, self._noise, self["out"])

    @property
    def noise_power(self) -> float:
        return self._noise.power

    @noise_power.setter
    def noise_power(self, power: float) -> None:
        self._noise.power = real("Channel noise_power", power, at_least=0, at_most=1e36)

    @property
    def carrier_offset(self) -> float:
        return self._carrier.offset

    @carrier_offset.setter
    def carrier_offset(self, offset: float) -> None:
        self._carrier.frequency = real("Channel carrier_offset", offset)

    @property
    def clock_offset_ppm(self) -> float:
        return round((self._clock.ratio - 1) * 1e6, 6)

    @clock_offset_ppm.setter
    def clock_offset_ppm(self, ppm: float) -> None:
        ppm = real("Channel clock_offset_ppm", ppm, at_least=-_MOST_PPM, at_most=_MOST_PPM)
        self._clock.ratio = (1e6 + ppm) / 1e6

    @property
    def taps(self) -> Array:
        return self._echoes.taps

    @taps.setter
    def taps(self, taps: ArrayLike) -> None:
        self._echoes.taps = taps


class ClockOffset(Resampler):
    """A resampler whose output claims the input's rate. It is a plain wire while the two agree."""

    def _typed_outputs(self) -> Sequence[Port]:
        return [replace(self.outputs[0], ratio=1)]

    def add_tag(self, offset: int, key: str, value: Any, output: int = 0) -> None:
        nominal = self._input_rate if key == "rx_rate" else None
        super().add_tag(offset, key, nominal or value, output)

    def work(self, x: Array) -> Array:
        if self.ratio != 1 or self._instant != self._taken:
            return super().work(x)
        self._held = np.concatenate([self._held, x[-_KEPT_SAMPLES:]])[-_KEPT_SAMPLES:]
        self._taken += len(x)
        self._made += len(x)
        self._instant += len(x)
        self._move_tags(Fraction(1), self._instant)
        return x

    def flush(self) -> Array:
        if self._instant != self._taken:
            return super().flush()
        self._move_tags(Fraction(1), np.inf)
        return self._held[:0]


class CarrierOffset(FrequencyShift):
    """A shift that the tags do not tell of. `offset` is as stated, and `frequency` in cycles."""

    offset = 0.0

    def __init__(self, sample_rate: float | None) -> None:
        super().__init__(0)
        self.inputs = (Port("in", sample_rate=sample_rate),)

    @property  # type: ignore[override]
    def frequency(self) -> float:
        return cycles_per_sample(self, "frequency", self.offset)

    @frequency.setter
    def frequency(self, offset: float) -> None:
        if self.inputs[0].sample_rate:
            cycles_per_sample(self, "frequency", offset)
        self.offset = offset
        self._parameter_changed("offset")

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return moved
