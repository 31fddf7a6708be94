"""An oscillator: as a mixer, and as a source of one tone."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.views import to_write
from ...runtime.model.block import Block, Source
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import Parameter, one_of, real
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._angles import phasor
from .._mixing import Mixer, Oscillator, fixed_point, mix
from .._samples import sample_type

_QUARTER_TURN = np.uint64(fixed_point(0.25))
_WAVEFORMS = ("sine", "square", "triangle", "sawtooth")
_SINE, _SQUARE, _TRIANGLE = range(3)


class _Frequency(Parameter[float]):
    """Refuses a frequency beyond the block's sample rate, which is mostly a forgotten rate."""

    def __set__(self, block: Any, value: float) -> None:
        rate = block._sample_rate or (block.inputs and block.inputs[0].sample_rate)
        if rate:
            _cycles(block, self.check(f"{type(block).__name__} frequency", value), rate)
        super().__set__(block, value)


def _cycles(block: Block, frequency: float, rate: float) -> float:
    if abs(frequency) > rate:
        raise ParameterError(
            f"{type(block).__name__} frequency of {frequency:g} Hz is beyond the sample rate of "
            f"{rate:g} Hz; give the stream's true rate as sample_rate"
            + ", or None to go by what the stream says"
            * bool(block.inputs and rate == 1)
        )
    return frequency / rate


class FrequencyShift(KernelBlock):
    """Move a signal up in frequency, or down if `frequency` is negative.

        y[n] = x[n] · exp(j·(2π·frequency·n / sample_rate + phase))

    The phase is counted in 64-bit fractions of a turn, so rounding does not build up in a long
    run. `frequency` may be changed during a run, and the phase carries on with no jump.
    `rx_freq` tags are corrected to the radio frequency that now lies at 0 Hz, and a change of
    `frequency` adds a new one.

    Ports: `in` and `out`, complex64, one to one.

    Args:
        frequency: in Hz, within ± the sample rate.
        sample_rate: in Hz, or None for the stream's own. With the default of 1, `frequency` is in
            cycles per sample.
        phase_deg: the phase at the first sample.

    >>> np.angle(FrequencyShift(1e3, sample_rate=8e3)([1, 1, 1]), deg=True).round()
    array([ 0., 45., 90.], dtype=float32)
    """

    frequency = _Frequency(float, "Hz")

    def __init__(
        self, frequency: float, *, sample_rate: float | None = 1.0, phase_deg: float = 0
    ) -> None:
        name = type(self).__name__
        follows = sample_rate is None and bool(self.inputs)
        self._sample_rate = None if follows else real(f"{name} sample_rate", sample_rate, above=0)
        stated = None if self._sample_rate == 1 else self._sample_rate
        if self.inputs:
            self.inputs = (Port("in", sample_rate=stated),)
        else:
            self.outputs = (Port("out", sample_rate=stated),)
        self._first_phase = fixed_point(real(f"{name} phase_deg", phase_deg) / 360)
        self.frequency = frequency

    def reset(self) -> None:
        self._mixer = Mixer(self._first_phase)

    def arguments(self) -> Arguments:
        rate = self._sample_rate or self.inputs[0].sample_rate
        if rate is None:
            raise ParameterError("its stream states no sample rate; give it one as sample_rate")
        cycles = _cycles(self, self.frequency, rate)
        true_rate = self.outputs[0].sample_rate or (self.inputs and self.inputs[0].sample_rate)
        hertz = cycles * true_rate if true_rate else None if cycles else 0.0
        self._mixer.announce(self, hertz)
        return (self._mixer.tune(cycles, self.position),)

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return self._mixer.shifted(moved)

    @kernel
    def kernel(position: int, oscillator: Oscillator, x: Array, y: Array) -> None:
        mix(position, oscillator, x, y)


class ToneSource(Source, FrequencyShift):
    """Streams y[n] = amplitude · exp(j·(2π·frequency·n / sample_rate + phase)) for ever.

    The frequency and amplitude may be changed during a run; the phase carries on with no jump.
    Another `waveform` takes the cosine's place, with the same peak and the same phase of its
    fundamental; its Q is its I a quarter of a period later. Its harmonics alias.

    >>> np.angle(ToneSource(1e3, sample_rate=8e3)(3), deg=True).round()
    array([ 0., 45., 90.], dtype=float32)
    >>> ToneSource(1 / 6, waveform="square", dtype=np.float32)(8)
    array([ 1.,  1., -1., -1., -1.,  1.,  1.,  1.], dtype=float32)

    Args:
        frequency: in Hz, within ± the sample rate.
        sample_rate: in Hz. With the default of 1, `frequency` is in cycles per sample. Any
            other is stated downstream.
        phase_deg: the phase at the first sample.
        waveform: "sine", "square", "triangle" or "sawtooth".
        dtype: complex64, or float32 for the real part alone.
    """

    amplitude = Parameter(float, at_least=0)

    def __init__(
        self,
        frequency: float,
        *,
        sample_rate: float = 1.0,
        amplitude: float = 1.0,
        phase_deg: float = 0,
        waveform: str = "sine",
        dtype: DTypeLike = np.complex64,
    ) -> None:
        super().__init__(frequency, sample_rate=sample_rate, phase_deg=phase_deg)
        self.amplitude = amplitude
        self._waveform = _WAVEFORMS.index(one_of("waveform", waveform, _WAVEFORMS))
        stream = sample_type("ToneSource", dtype)
        self.outputs = (replace(self.outputs[0], dtype=stream),)
        self._is_phasor = self._waveform == _SINE and stream.kind == "c"

    def arguments(self) -> Arguments:
        if self._is_phasor:
            return *super().arguments(), np.complex64(self.amplitude)
        return *super().arguments(), np.float32(self.amplitude), self._waveform

    @property
    def kernel(self) -> Any:
        return _complex_tone if self._is_phasor else _any_tone


@kernel
def _complex_tone(position: int, oscillator: Oscillator, amplitude: np.complex64, y: Array) -> None:
    mix(position, oscillator, amplitude, y)


@kernel
def _any_tone(
    position: int, oscillator: Oscillator, amplitude: np.float32, waveform: int, y: Array
) -> None:
    since, phase, step, _ = oscillator
    phase += np.uint64(position - since) * step
    parts = to_write(y, np.float32)
    if y.itemsize == 4:
        for n in range(len(y)):
            parts[n] = amplitude * _wave(waveform, phase + np.uint64(n) * step)
    else:
        for n in range(len(y)):
            now = phase + np.uint64(n) * step
            parts[2 * n] = amplitude * _wave(waveform, now)
            parts[2 * n + 1] = amplitude * _wave(waveform, now - _QUARTER_TURN)


@inline
def _wave(waveform: int, phase: np.uint64) -> np.float32:
    turns = np.int64(phase) / 2.0**64
    if waveform == _SINE:
        return np.float32(phasor(turns).real)
    if waveform == _TRIANGLE:
        return np.float32(1 - 4 * abs(turns))
    # The nudge puts a sample that falls on an edge after it, however the step was rounded.
    since_fall = (turns - 0.25 + 1e-8) - np.floor(turns - 0.25 + 1e-8)
    if waveform == _SQUARE:
        return np.float32(-1 if since_fall < 0.5 else 1)
    return np.float32(2 * since_fall - 1)
