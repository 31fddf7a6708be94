"""Symbol timing recovery."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import Lanes, fma, lane, load_exactly
from ...runtime.model.compiled import Arguments, State
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from .._samples import RealOrComplex, floats_per_sample
from ..filters._lanes import LANES, spread
from ._loop import TINY, loop_gains
from .pulses import root_raised_cosine

# Time is counted in whole ticks, so that it rounds alike wherever a chunk begins.
_TICK_BITS = 32
_TICKS = 1 << _TICK_BITS
_INSTANTS_PER_SYMBOL = 512
_SINC_TAPS = 16
# The symbols between corrections. Theirs is work that the processor can overlap.
_BATCH = 4
# The detector's slope over the eye's contrast; it lies from 6 to 13 for PSK and QAM.
_SLOPE = 10.0
# The contrast that noise often reaches, and that of QPSK with a small roll-off.
_FAINT, _OPEN = 0.05, 0.15
_MOST_CLOCK_ERROR = 0.02


class SymbolSync(RealOrComplex):
    """Find the middle of each symbol, and give one sample from there.

    The block interpolates the signal at each symbol, y[k], and halfway before it, h[k]. Where the
    signal swings from one symbol to the next, h[k] should be midway, so the timing error is

        e[k] = Re(conj(h[k]) · (y[k − 1] / |y[k − 1]| − y[k] / |y[k]|)) / mean |y|.

    That is Gardner's detector on symbols cut to magnitude 1, which makes it steeper. It depends on
    neither the level nor the carrier's phase, and serves PSK, QAM and baseband FSK. A loop of
    second order then follows the sender's clock, up to 2 % off.

    The error is divided by the eye's contrast, the mean of |y| − |h|, which tells the detector's
    slope. So the loop is wide until it locks, and then narrows to `bandwidth`: PSK locks within
    about 60 symbols, and then jitters by under twice the Cramér-Rao bound at an Es/N0 of 10 dB.
    QAM jitters more, so narrow the loop for 64 points and up. In noise it forgets the clock's
    error, and through zeros, NaN and infinities it coasts.

    The output's stated rate is the nominal symbol rate. Tags go to the next symbol, and the signal
    lags them by `delay`: append that many symbols of zeros to let the last ones out.

    Ports: `in` and `out`, float32 or complex64, at the level that arrives.

    Args:
        samples_per_symbol: from 2 to 10 000; it need not be whole.
        bandwidth: the loop's noise bandwidth over the symbol rate. Less gives less jitter, and
            more locks sooner and follows a worse clock. It may be changed during a run.
        rolloff: None if the signal has been through its matched filter. Otherwise the block is
            also `MatchedFilter` with this `rolloff` and `span`, at just the instants that it needs.
        lookahead: the loop runs this many symbols ahead of the output, so that it has locked by
            the time that a burst's first symbols come out.

    >>> from cptdsp.blocks import PulseShaper
    >>> sent = np.random.default_rng(1).choice([-1, 1], 1000)
    >>> late = np.roll(PulseShaper(4)(sent), 2)
    >>> SymbolSync(4, rolloff=0.35)(late)[-4:].real.round(), sent[-16:-12]
    (array([ 1., -1., -1.,  1.], dtype=float32), array([ 1, -1, -1,  1]))
    """

    bandwidth = Parameter(float, above=0, at_most=0.05)
    # In ticks, the next symbol's instant and the period; this batch's symbols; the shift to come.
    _clock = State(np.zeros(4, np.int64))
    # The batch's sums of e, |y| − |h| and |y| + |h|; the mean contrast; the clock's error.
    _loop = State(np.zeros(5))
    _direction = State(0j)

    def __init__(
        self,
        samples_per_symbol: float,
        *,
        bandwidth: float = 0.005,
        rolloff: float | None = None,
        span: int = 12,
        lookahead: int = 0,
    ) -> None:
        self._period = real(
            "SymbolSync samples_per_symbol", samples_per_symbol, at_least=2, at_most=10_000
        )
        self._lookahead = whole("SymbolSync lookahead", lookahead, 0, 1000)
        self.bandwidth = bandwidth
        self._bank, self._lag = _filter_bank(self._period, rolloff, span)
        behind = (self._lookahead + 1) * self._period * (1 + _MOST_CLOCK_ERROR)
        self.inputs = (Port("in", None, history=self._bank.shape[1] + math.ceil(behind)),)
        self.outputs = (Port("out", None, items=None, ratio=1 / self._period),)

    @property
    def delay(self) -> int:
        """The lag of the signal in symbols, to the nearest one."""
        return int(self._lag // self._period) + self._lookahead

    @property
    def clock_error(self) -> float:
        """How much longer than stated the loop now finds a symbol: 1e-4 is 100 ppm."""
        return float(self._loop[4])

    def reset(self) -> None:
        width = floats_per_sample(np.dtype(self.inputs[0].dtype))
        self._taps = np.repeat(self._bank, width, axis=1)
        # So the first guess is that a symbol lies on the first sample.
        first = self._lag % self._period
        self._clock = np.array([first * _TICKS, self._period * _TICKS, 0, 0], np.int64)

    def arguments(self) -> Arguments:
        gains = loop_gains(self.bandwidth * _BATCH, damping=1.5)
        return self._taps, self._period * _TICKS, self._lookahead, self.inputs[0].history, *gains

    @kernel
    def kernel(
        position: int,
        taps: Array,
        nominal: float,
        lookahead: int,
        history: int,
        proportional: float,
        integral: float,
        clock: Array,
        loop: Array,
        direction: Array,
        x: Array,
        y: Array,
    ) -> int:
        floats, symbols, width = x.view(np.float32), y.view(np.float32), x.itemsize // 4
        now, period, batch = clock[0] + history * _TICKS, clock[1], clock[2]
        before, made = direction[0], 0
        while now < len(x) * _TICKS:
            symbol, halfway = _samples_at(now, now - (period >> 1), taps, floats, width)
            size, size_halfway = _magnitude(symbol), _magnitude(halfway)
            scale = 1 / (size + TINY)
            after = complex(symbol.real * scale, symbol.imag * scale)
            loop[0] += (halfway.conjugate() * (before - after)).real
            loop[1] += size - size_halfway
            loop[2] += size + size_halfway
            if lookahead:
                symbol = _samples_at(now - lookahead * period, now, taps, floats, width)[0]
            symbols[np.uintp(made * width + width - 1)] = symbol.imag
            symbols[np.uintp(made * width)] = symbol.real
            now, batch, before, made = now + period, batch + 1, after, made + 1
            if batch == _BATCH:
                # A correction waits for one batch, so that the next symbols need not wait for it.
                now, period, batch = now + clock[3], int(nominal * (1 + loop[4])), 0
                clock[3] = int(nominal * _steer(loop, proportional, integral))
        clock[0], clock[1], clock[2], direction[0] = now - len(x) * _TICKS, period, batch, before
        return made


@inline
def _steer(loop: Array, proportional: float, integral: float) -> float:
    """End a batch: update the contrast and the clock's error, and return a shift in symbols."""
    # Each batch is scaled by its own level, so a loud past does not outweigh the present.
    scale = 2 / loop[2]
    error, contrast = loop[0] * scale, loop[1] * scale
    loop[0] = loop[1] = loop[2] = 0
    if not abs(error) < 8:
        return 0.0
    loop[3] += min(proportional / 2, 0.04) * (contrast - loop[3]) + TINY
    error /= _SLOPE * max(loop[3], _FAINT, proportional / 2)
    # The clock's error is learnt from an open eye, and forgotten while there is none.
    trust, doubt = min(max(loop[3] / _OPEN, 0), 1) ** 2, min(max(1 - loop[3] / _FAINT, 0), 1)
    change = trust * integral * error / _BATCH - doubt * proportional / 4 * loop[4]
    loop[4] = min(max(loop[4] + change + TINY, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)
    return min(max(proportional * error, -0.25), 0.25)


@inline
def _magnitude(z: complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@inline
def _samples_at(a: int, b: int, taps: Array, floats: Array, width: int) -> tuple[complex, complex]:
    """Filter the samples up to each of two instants, with the bank's row for its fraction."""
    rows, length = taps.shape
    row_a = ((a & _TICKS - 1) * rows >> _TICK_BITS) * length
    row_b = ((b & _TICKS - 1) * rows >> _TICK_BITS) * length
    start_a = ((a >> _TICK_BITS) + 1) * width - length
    start_b = ((b >> _TICK_BITS) + 1) * width - length
    sum_a = sum_b = spread(0)
    for k in range(0, length, LANES):
        x_a = load_exactly(floats, start_a + k, LANES)
        x_b = load_exactly(floats, start_b + k, LANES)
        sum_a = fma(load_exactly(taps, row_a + k, LANES), x_a, sum_a)
        sum_b = fma(load_exactly(taps, row_b + k, LANES), x_b, sum_b)
    return _summed(sum_a, width), _summed(sum_b, width)


@inline
def _summed(total: Lanes, width: int) -> complex:
    even = (lane(total, 0) + lane(total, 4)) + (lane(total, 2) + lane(total, 6))
    odd = (lane(total, 1) + lane(total, 5)) + (lane(total, 3) + lane(total, 7))
    return complex(np.float64(even), odd) if width == 2 else complex(np.float64(even + odd), 0)


def _filter_bank(period: float, rolloff: float | None, span: int) -> tuple[Array, float]:
    """Return a filter for each fraction of a sample, and their common lag in samples."""
    rows = math.ceil(_INSTANTS_PER_SYMBOL / period)
    if rolloff is None:
        t = np.linspace(-_SINC_TAPS / 2, _SINC_TAPS / 2, _SINC_TAPS * rows, endpoint=False)
        pulse, centre = np.sinc(t) * np.kaiser(len(t) + 1, 6)[:-1], len(t) / 2
    else:
        pulse = root_raised_cosine(period * rows, rolloff=rolloff, span=span) * math.sqrt(rows)
        centre = (len(pulse) - 1) / 2
    padded = np.append(pulse, np.zeros(-len(pulse) % (rows * LANES)))
    # A row serves the instants up to the next row's, which are half a row later on average.
    return padded.reshape(-1, rows).T[:, ::-1].astype(np.float32, order="C"), (centre + 0.5) / rows
