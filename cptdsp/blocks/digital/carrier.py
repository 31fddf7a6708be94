"""Carrier recovery: coarse frequency before the symbol timing, and phase after it."""

import cmath
import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma
from ...runtime.model.block import Block
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from .._angles import angle, phasor
from .._samples import checked_rate, cycles_per_sample
from ._loop import TINY, loop_gains

_ORDERS = (2, 4, 8)
# Noise lies a mean 1/4 of the angle between two points from the nearest; this is nearly as far.
_UNLOCKED = 0.238


def _checked_order(owner: str, order: int, orders: tuple[int, ...]) -> int:
    if whole(f"{owner} order", order) not in orders:
        raise ParameterError(
            f"{owner} order must be one of {orders}, not {order}: 2 is for BPSK and 4 for QPSK"
        )
    return int(order)


class CostasLoop(KernelBlock):
    """Track the carrier's phase of PSK symbols, and turn them upright.

        y[k] = x[k] · exp(−j·φ[k]),    φ[k + 1] = φ[k] + ω[k] + α·e[k],    ω[k] = ω[k − 1] + β·e[k]

    The error e[k] is the angle from the nearest point of the constellation to y[k], so the level
    does not matter. The points are `Mapper`'s: BPSK on the real axis, the others half a step off
    the axes. Which point is which stays unknown: use differential coding or a sync word.

    While the symbols look like noise, the loop is up to 2.5 times as wide, and ω is drawn to 0.
    An offset of `bandwidth` / `order` cycles a symbol locks within 3 / `bandwidth` symbols. Five
    times that is pulled in too, more slowly; for more, put `FrequencyLock` in front. The phase's
    variance is then `bandwidth` / (Es/N0) at a high SNR. QPSK slips below an Es/N0 of 7 dB, unless
    the loop is narrowed. Through zeros, NaN and infinities it coasts.

    Ports: `in` and `out`, complex64, one sample a symbol.

    Args:
        order: 2 for BPSK, 4 for QPSK or 8 for 8-PSK.
        bandwidth: the loop's noise bandwidth over the symbol rate. It may be changed during a run.

    >>> turning = np.exp(2j * np.pi * 0.002 * np.arange(1000)) * np.tile([1, -1], 500)
    >>> loop = CostasLoop(2)
    >>> loop(turning)[-2:].real.round(3), round(loop.frequency, 5)
    (array([ 1., -1.], dtype=float32), 0.002)
    """

    bandwidth = Parameter(float, above=0, at_most=0.25)
    # φ and ω, in the angle between two points, and the mean of |e|.
    _loop = State(np.array([0, 0, 0.25]))

    def __init__(self, order: int, *, bandwidth: float = 0.02) -> None:
        self._order = _checked_order("CostasLoop", order, _ORDERS)
        self.bandwidth = bandwidth

    @property
    def frequency(self) -> float:
        """The offset that the loop now follows: in Hz if the stream has a rate, else in cycles."""
        return float(self._loop[1]) / self._order * (self.inputs[0].sample_rate or 1)

    def arguments(self) -> Arguments:
        narrow = self.bandwidth
        wide = max(narrow, min(2.5 * narrow, 0.1))
        first_point = 0.5 if self._order > 2 else 0.0
        return float(self._order), first_point, loop_gains(narrow), loop_gains(wide)

    @kernel
    def kernel(
        position: int,
        order: float,
        first_point: float,
        locked: tuple[float, float],
        searching: tuple[float, float],
        loop: Array,
        x: Array,
        y: Array,
    ) -> None:
        # Only the middle pass is a chain of steps; the other two run as vectors.
        angles = np.empty(len(x))
        for n in range(len(x)):
            usable = (x[n] != 0) & np.isfinite(x[n])
            angles[n] = angle(x[n]) * (order / (2 * math.pi)) - first_point if usable else math.nan
        phase, step, spread, weight = loop[0], loop[1], loop[2], locked[0] / 16
        for n in range(len(x)):
            error, angles[n] = angles[n] - phase, phase
            if math.isnan(error):
                phase += step
            else:
                error -= np.rint(error)
                proportional, integral = searching if spread > _UNLOCKED else locked
                leak = integral / 8 if spread > _UNLOCKED else 0.0
                phase = fma(error, proportional + integral, phase + step)
                step = fma(error, integral, fma(-leak, step, step + TINY))
                spread = fma(spread, 1 - weight, weight * abs(error) + TINY)
            if (position + n) % 1024 == 0:
                phase, step = phase % order, step - np.rint(step)
        loop[0], loop[1], loop[2] = phase, step, spread
        for n in range(len(x)):
            y[n] = x[n] * phasor(angles[n] * (-1 / order))


class FrequencyLock(Block):
    """Find the carrier of a PSK or QAM signal and move it to 0 Hz. It needs no symbol timing.

    Multiplying each sample's angle by `order` strips the modulation, and leaves a spectral line at
    `order` times the offset. The block finds that line by FFT, in a Hann window of `length`
    samples, and takes the offset out of the quarter of them that lies in the middle. So it looks
    as far ahead as back, and is locked from a burst's first sample, at any level. The phase
    carries on with no jump; `CostasLoop` takes out what is left.

    The output waits for up to 5/8 of `length` samples, so a call on an array holds those back for
    the next call. A flowgraph lets them out when the stream ends. Tags stay on their samples, and
    `rx_freq` is kept, as the offset counts as an error of tuning. NaN and infinities are left out
    of the search.

    Ports: `in` and `out`, complex64, one to one.

    Args:
        order: 2 for BPSK, 4 for QPSK and square QAM, 8 for 8-PSK, or 1 for a carrier that is sent.
        max_offset: how far to search on each side: in Hz if the stream has a rate, else in cycles
            a sample. By default, and at most, it is the sample rate over 2·`order`. 8-PSK has
            lines nearly as strong at ± the symbol rate over 8, so leave those out if you can.
        length: from 64 to 2^22 samples. At the SNR that they need anyway, BPSK takes about 100
            symbols, QPSK 1000, and 8-PSK and QAM 10 000. Longer windows find a weaker signal, and
            shorter ones follow a faster drift.
        sample_rate: in Hz, if the stream does not state it.

    >>> bpsk = np.random.default_rng(1).choice([-1, 1], 2000).repeat(4)
    >>> lock = FrequencyLock(2, sample_rate=48e3)
    >>> y = lock(bpsk * np.exp(2j * np.pi * 700 / 48e3 * np.arange(8000)))
    >>> round(lock.frequency)
    700
    """

    def __init__(
        self,
        order: int,
        *,
        max_offset: float | None = None,
        length: int = 4096,
        sample_rate: float | None = None,
    ) -> None:
        self._order = _checked_order("FrequencyLock", order, (1, *_ORDERS))
        self._max_offset = (
            None if max_offset is None else real("FrequencyLock max_offset", max_offset, above=0)
        )
        self._length = whole("FrequencyLock length", length, 64, 2**22)
        self._hop = self._length // 4
        self._margin = (self._length - self._hop) // 2
        self.inputs = (Port("in", sample_rate=checked_rate("FrequencyLock", sample_rate)),)
        self._offset = 0.0

    @property
    def frequency(self) -> float:
        """The offset last found: in Hz if the stream has a rate, else in cycles a sample."""
        return self._offset * (self.inputs[0].sample_rate or 1)

    def reset(self) -> None:
        self._window = np.hanning(self._length + 1)[:-1]
        self._held = np.zeros(self._margin, np.complex64)
        self._stripped = np.zeros(self._margin, complex)
        self._offset = self._phase = 0.0

    def work(self, x: Array) -> Array:
        stripped = np.empty(len(x), complex)
        _strip(self._order, x, stripped)
        held, stripped = np.append(self._held, x), np.append(self._stripped, stripped)
        hops = max((len(held) - self._length) // self._hop + 1, 0)
        y, bins = self.allocate(hops * self._hop), self._bins_searched()
        for start in range(0, len(y), self._hop):
            spectrum = np.fft.fft(self._window * stripped[start : start + self._length])
            line = _strongest_line(spectrum, bins)
            if not math.isnan(line):
                self._offset = line / self._length / self._order
            middle = held[start + self._margin :][: self._hop]
            _turn_back(self._phase, self._offset, middle, y[start : start + self._hop])
            self._phase = (self._phase + self._offset * self._hop) % 1
        self._held, self._stripped = held[len(y) :], stripped[len(y) :]
        return y

    def flush(self) -> Array | None:
        waiting = len(self._held) - self._margin
        return self.work(np.zeros(self._length, np.complex64))[:waiting] if waiting else None

    def _bins_searched(self) -> int:
        if self._max_offset is None:
            return self._length // 2
        reach = cycles_per_sample(self, "max_offset", self._max_offset) * self._order
        if reach > 0.5:
            raise ParameterError(
                f"FrequencyLock of order {self._order} can search up to "
                f"{self._max_offset / reach / 2:g}, not {self._max_offset:g}; raise the sample rate"
            )
        return math.ceil(reach * self._length)


@kernel
def _strip(order: int, x: Array, y: Array) -> None:
    """Multiply each angle by `order`. The magnitude gets half that power, to keep noise down."""
    for n in range(len(x)):
        z = complex(np.float64(x[n].real), x[n].imag)
        size = math.sqrt(z.real * z.real + z.imag * z.imag)
        z = z * z * (1 / size) if order >= 2 else z
        z = z * z if order >= 4 else z
        z = z * z if order == 8 else z
        y[n] = z if 0 < size < math.inf else 0


@kernel
def _strongest_line(spectrum: Array, bins: int) -> float:
    """Return the place of the peak within ± `bins`, to a fraction of a bin; NaN in silence."""
    peak, most = 0, 0.0
    for k in range(-bins, bins + 1):
        power = spectrum[k].real ** 2 + spectrum[k].imag ** 2
        if power > most:
            peak, most = k, power
    below, above = abs(spectrum[peak - 1]), abs(spectrum[peak + 1])
    # Exact for a tone under a Hann window.
    return peak + 2 * (above - below) / (below + 2 * math.sqrt(most) + above)


@kernel
def _turn_back(phase: float, frequency: float, x: Array, y: Array) -> None:
    phasor, step = cmath.exp(-2j * math.pi * phase), cmath.exp(-2j * math.pi * frequency)
    for n in range(len(x)):
        y[n] = x[n] * phasor
        phasor *= step
