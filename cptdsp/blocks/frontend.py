"""What a radio's front end does to a signal: mixing and quantising."""

import itertools
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.arrays import Array
from ..runtime.errors import ParameterError
from ..runtime.kernels.jit import kernel
from ..runtime.model.block import Block
from ..runtime.model.compiled import KernelBlock
from ..runtime.model.parameters import Parameter, real, whole
from ..runtime.model.ports import Port
from ..runtime.model.tags import Tag
from ._streams import sample_type

_TURN = 2**64
# The samples between exact phasors; those within come from a table.
_RUN = 256


class _Frequency(Parameter[float]):
    """Refuses a frequency beyond the block's sample rate, which is mostly a forgotten rate."""

    def __set__(self, block: Any, value: float) -> None:
        name = f"{type(block).__name__} frequency"
        if abs(self.check(name, value)) > block._sample_rate:
            raise ParameterError(
                f"{name} of {float(value):g} Hz is beyond the sample rate of "
                f"{block._sample_rate:g} Hz; give the stream's true rate as sample_rate"
            )
        super().__set__(block, value)


class FrequencyShift(Block):
    """Move a signal up in frequency, or down if `frequency` is negative.

        y[n] = x[n] · exp(j·(2π·frequency·n / sample_rate + phase))

    The phase is counted in 64-bit fractions of a turn, so rounding does not build up in a long
    run. `frequency` may be changed during a run, and the phase carries on with no jump.
    `rx_freq` tags are corrected to the radio frequency that now lies at 0 Hz, and a change of
    `frequency` adds a new one.

    Ports: `in` and `out`, complex64, one to one.

    Args:
        frequency: in Hz, within ± the sample rate.
        sample_rate: in Hz. With the default of 1, `frequency` is in cycles per sample.
        phase_deg: the phase at the first sample.

    >>> np.angle(FrequencyShift(1e3, sample_rate=8e3)([1, 1, 1]), deg=True).round()
    array([ 0., 45., 90.], dtype=float32)
    """

    moves_own_tags = True
    frequency = _Frequency(float, "Hz")

    def __init__(self, frequency: float, *, sample_rate: float = 1.0, phase_deg: float = 0) -> None:
        name = type(self).__name__
        self._sample_rate = real(f"{name} sample_rate", sample_rate, above=0)
        self._first_phase = _fixed_point(real(f"{name} phase_deg", phase_deg) / 360)
        self.frequency = frequency

    def reset(self) -> None:
        self._tuned: float | None = None
        # The phase is `_phase` at sample `_since`, and grows by `_step` a sample.
        self._phase, self._since, self._step = self._first_phase, 0, 0
        self._stream = {"rx_rate": self._sample_rate}

    def work(self, x: Array) -> Array:
        cycles = self.frequency / self._sample_rate
        if cycles != self._tuned:
            self._tune(cycles)
        self._move_tags(cycles)
        y = self.allocate(len(x))
        runs, skip = divmod(self.position - self._since, _RUN)
        phase = np.uint64((self._phase + runs * _RUN * self._step) % _TURN)
        _rotate(phase, np.uint64(_RUN * self._step % _TURN), self._table, skip, x, y)
        return y

    def flush(self) -> None:
        self._move_tags(self.frequency / self._sample_rate)

    def _tune(self, cycles: float) -> None:
        self._phase = (self._phase + (self.position - self._since) * self._step) % _TURN
        self._tuned, self._since, self._step = cycles, self.position, _fixed_point(cycles)
        self._table = np.exp(2j * np.pi * cycles * np.arange(_RUN)).astype(np.complex64)
        if "rx_freq" in self._stream:
            self.add_tag(self.position, "rx_freq", self._center(cycles))

    def _move_tags(self, cycles: float) -> None:
        for _, group in itertools.groupby(self.input_tags[0], lambda tag: tag.offset):
            # A rate on the same sample holds for the frequency, whichever comes first.
            tags = list(group)
            self._stream.update({tag.key: tag.value for tag in tags if _is_tuning(tag)})
            for tag in tags:
                is_center = tag.key == "rx_freq" and _is_tuning(tag)
                self.add_tag(tag.offset, tag.key, self._center(cycles) if is_center else tag.value)

    def _center(self, cycles: float) -> float:
        return self._stream["rx_freq"] - cycles * self._stream["rx_rate"]


def _is_tuning(tag: Tag) -> bool:
    return tag.key in ("rx_rate", "rx_freq") and isinstance(tag.value, numbers.Real)


def _fixed_point(turns: float) -> int:
    return round(math.remainder(turns, 1) * _TURN) % _TURN


@kernel
def _rotate(phase: int, run_step: int, table: Array, skip: int, x: Array, y: Array) -> None:
    for start in range(-skip, len(x), _RUN):
        angle = phase * (2 * np.pi / 2.0**64)
        phasor = np.complex64(complex(math.cos(angle), math.sin(angle)))
        low, high = max(start, 0), min(start + _RUN, len(x))
        source, target, steps = x[low:high], y[low:high], table[low - start :]
        for i in range(len(source)):
            target[i] = source[i] * (phasor * steps[i])
        phase += run_step


class Quantizer(KernelBlock):
    """Round and clip I and Q as an analogue-to-digital converter does, and keep the scale.

    There are 2^bits levels, a step of Δ = 2·full_scale / 2^bits apart:

        y = Δ · round(x / Δ), from −full_scale to full_scale − Δ, like a signed integer; or
        y = Δ · (floor(x / Δ) + ½), symmetric about 0, if `mid_rise`, like an RTL-SDR's bytes.

    Short of clipping, the error has a power of Δ²/12 in each of I and Q. A NaN stays a NaN.

    Ports: `in` and `out`, one to one.

    Args:
        bits: from 1 to 24.
        full_scale: the amplitude of I or Q that clips. It may be changed during a run.
        mid_rise: put no level at 0. One bit then gives the sign.
        dtype: of both ports: complex64 or float32.

    >>> Quantizer(3, dtype=np.float32)([0.1, 0.3, -0.4, 2, -2])
    array([ 0.  ,  0.25, -0.5 ,  0.75, -1.  ], dtype=float32)
    """

    full_scale = Parameter(float, at_least=1e-30, at_most=1e30)

    def __init__(
        self,
        bits: int,
        *,
        full_scale: float = 1.0,
        mid_rise: bool = False,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        self._half_levels = 2.0 ** (whole("Quantizer bits", bits, 1, 24) - 1)
        self._mid_rise = bool(mid_rise)
        self.full_scale = full_scale
        stream = sample_type("Quantizer", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream),)

    def arguments(self) -> tuple[Any, ...]:
        step = self.full_scale / self._half_levels
        return np.float32(step), np.float32(self._half_levels), self._mid_rise

    @kernel
    def kernel(
        position: int, step: float, half_levels: float, mid_rise: bool, x: Array, y: Array
    ) -> None:
        source, target = x.view(np.float32), y.view(np.float32)
        lowest, highest = -half_levels, half_levels - np.float32(1)
        offset = np.float32(0.5 if mid_rise else 0)
        for i in range(len(source)):
            level = np.floor(source[i] / step) if mid_rise else np.rint(source[i] / step)
            # Unlike min and max, these comparisons let a NaN through.
            level = lowest if level < lowest else highest if level > highest else level
            target[i] = (level + offset) * step
