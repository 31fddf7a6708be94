"""Blocks that go by a signal's recent level: gain control, squelch and the AM detector."""

import math

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, State
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._samples import RealOrComplex
from ._detector import off_carrier

# Fewer zeros in a row may be a trough of full modulation, or a real carrier that is quantised.
_SILENCE = 64


class _Windowed(RealOrComplex):
    """A block whose kernel calls `_window_means`."""

    length: int
    _window = State()

    def __init__(self, length: int) -> None:
        self.length = whole(f"{type(self).__name__} length", length, 1, 2**22)
        self._window = np.zeros((2, self.length + 1))


@inline
def _power(sample: np.complex64) -> float:
    i, q = np.float64(sample.real), np.float64(sample.imag)
    return i * i + q * q


@kernel
def _window_means(position: int, window: Array, x: Array, of_magnitude: bool) -> Array:
    """Take one or more of x's first samples; return the window's mean power at each.

    A running sum that subtracts the oldest sample would keep a spike's rounding error for ever.
    So the stream is cut into laps of the window's length, and a window is the end of the last
    lap plus the start of this one: two sums that only grow.
    """
    lap, sums = window[0], window[1]
    length = len(lap) - 1
    first = position % length
    if first == 0:
        total = lap[length] = 0.0
        for n in range(length):
            back = np.uint64(length - 1 - n)
            sums[back] = total
            total += lap[back]
    count = min(len(x), length - first)
    new, means = lap[first : first + count], sums[first : first + count]
    for n in range(count):
        size = math.sqrt(_power(x[n])) if of_magnitude else _power(x[n])
        new[n] = size if size < math.inf else 0.0
    # The lap's spare place carries its sum from call to call.
    total, share = lap[length], 1 / length
    for n in range(count):
        total += new[n]
        means[n] = (means[n] + total) * share
    lap[length] = total
    if position < length:
        for n in range(count):
            means[n] *= length / (position + n + 1)
    return means


@inline
def _restart_after_silence(spell: Array, length: int, x: Array, means: Array) -> None:
    """Where a window reaches into a silence, put the mean magnitude since then in its place."""
    zeros, heard, total = int(spell[0]), int(spell[1]), spell[2]
    for n in range(len(means)):
        zeros = zeros + 1 if x[n] == 0 else 0
        if zeros >= _SILENCE:
            heard, total, means[n] = 0, 0.0, 0.0
        elif heard < length - 1:
            size = math.sqrt(_power(x[n]))
            heard, total = heard + 1, total + (size if size < math.inf else 0.0)
            means[n] = total / heard
    spell[0], spell[1], spell[2] = zeros, heard, total


class AGC(_Windowed):
    """Automatic gain control: bring a real or complex signal of any size to an RMS of `level`.

        y[n] = x[n] · min(level / √P[n], max_gain)

    P[n] is the mean of |x|² over the last `length` samples, or over all so far while there are
    fewer. There is no loop to settle: the level is right from the start, and `length` samples
    after a step of any size, a spike or a silence, no trace of that is left. Until then, a signal
    that has jumped up comes out too strong, by at most √length. A sample that is not finite stays
    so, and counts as 0.

    >>> AGC()([3e-6j, -3e-6, 3e-6]).round(3)
    array([ 0.+1.j, -1.+0.j,  1.+0.j], dtype=complex64)

    Args:
        level: the output's RMS. It may be changed during a run.
        length: in samples. Make it longer than the swings of amplitude that are to be kept. On
            noise, the gain jitters by about 0.5 / √length.
        max_gain: a factor of amplitude, to keep the noise between signals down. It may be changed
            during a run.
    """

    level = Parameter(float, at_least=1e-30, at_most=1e30)
    max_gain = Parameter(float, above=0, at_most=1e38)

    def __init__(self, level: float = 1.0, *, length: int = 512, max_gain: float = 1e38) -> None:
        super().__init__(length)
        self.level, self.max_gain = level, max_gain

    def arguments(self) -> Arguments:
        return self.level, self.max_gain

    @kernel
    def kernel(
        position: int, level: float, max_gain: float, window: Array, x: Array, y: Array
    ) -> None:
        while len(x):
            powers = _window_means(position, window, x, np.bool_(False))
            for n in range(len(powers)):
                y[n] = x[n] * np.float32(min(level / math.sqrt(powers[n]), max_gain))
            position, x, y = position + len(powers), x[len(powers) :], y[len(powers) :]


class Squelch(_Windowed):
    """Pass a real or complex signal while it is strong, and give zeros while it is weak.

    It opens when the mean of |x|² over the last `length` samples reaches `threshold_db`, and shuts
    when that falls more than `hysteresis_db` below it. It starts shut. A sample that is not finite
    counts as 0. Both levels may be changed during a run.

    >>> Squelch(-10, length=2)(np.float32([0.1, 0.1, 1, 1, 0.1, 0.1]))
    array([0. , 0. , 1. , 1. , 0.1, 0. ], dtype=float32)

    Args:
        threshold_db: 0 dB is a power of 1.
        length: in samples. A longer one is steadier, and slower to open and to shut.
        hysteresis_db: keeps a signal near the threshold from chattering.
    """

    threshold_db = Parameter(float, "dB", at_least=-600, at_most=600)
    hysteresis_db = Parameter(float, "dB", at_least=0, at_most=600)
    _is_open = State(False)

    def __init__(self, threshold_db: float, *, length: int = 512, hysteresis_db: float = 3) -> None:
        super().__init__(length)
        self.threshold_db, self.hysteresis_db = threshold_db, hysteresis_db

    def arguments(self) -> Arguments:
        opens = 10 ** (self.threshold_db / 10)
        return opens, opens / 10 ** (self.hysteresis_db / 10)

    @kernel
    def kernel(
        position: int, opens: float, shuts: float, window: Array, state: Array, x: Array, y: Array
    ) -> None:
        is_open = state[0]
        while len(x):
            powers = _window_means(position, window, x, np.bool_(False))
            for n in range(len(powers)):
                is_open = powers[n] >= (shuts if is_open else opens)
                y[n] = x[n] if is_open else np.float32(0)
            position, x, y = position + len(powers), x[len(powers) :], y[len(powers) :]
        state[0] = is_open


class AMDetector(_Windowed):
    """An envelope detector: recover m[n] from a carrier of any size whose amplitude is 1 + m[n].

        y[n] = |x[n]| / C[n] − 1

    The carrier's level C[n] is the mean of |x| over the last `length` samples, or over all so far
    while there are fewer. So full modulation gives ±1, however the station fades or is mistuned.
    From a real input, the carrier's harmonics come out too: follow with a low-pass filter. For
    synchronous detection, take the real part of a `PLL`'s baseband.

    From the 64th zero in a row the output is 0, and the mean starts afresh. So put a `Squelch` in
    front: a station that rises straight out of noise is too loud for `length` samples.

    Ports: `in`, real or complex, and `out`, float32. `rx_freq` tags end here.

    >>> AMDetector(length=2)(1e-3j * np.array([1.5, 0.5, 1.5, 0.5]))[1:]
    array([-0.5,  0.5, -0.5], dtype=float32)

    Args:
        length: in samples; many periods of the lowest tone. With k periods, a tone's size is
            right to 1 part in πk.
    """

    outputs = (Port("out", np.float32),)
    # The zeros in a row; and the number and the sum of the magnitudes since the last silence.
    _spell = State(np.zeros(3))

    def __init__(self, *, length: int = 16384) -> None:
        super().__init__(length)

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return off_carrier(moved)

    @kernel
    def kernel(position: int, window: Array, spell: Array, x: Array, y: Array) -> None:
        while len(x):
            carriers = _window_means(position, window, x, np.bool_(True))
            _restart_after_silence(spell, window.shape[1] - 1, x, carriers)
            for n in range(len(carriers)):
                envelope = math.sqrt(_power(x[n]))
                y[n] = envelope / carriers[n] - 1 if carriers[n] else envelope
            position, x, y = position + len(carriers), x[len(carriers) :], y[len(carriers) :]
