"""Blocks that learn what the channel did to the symbols, and undo it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError, WiringError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port, as_items
from .._samples import RealOrComplex
from ._loop import TINY
from .constellations import points_of

# The mean square miss, over the least squared distance between points, below which decisions are
# trusted. It is 1/6 if they are a guess, and this much at an error rate of a few in a hundred.
_TRUSTED = 0.08
_MISSES_AVERAGED = 128
_CHECK_EVERY = 256


class Equalizer(RealOrComplex):
    """An FIR filter that adapts its taps w to cancel echoes, by normalised least mean squares.

        y[k] = Σ w[i] · x[k − i],    w[i] ← w[i] + step · e[k] · conj(x[k − i]) / Σ |x[k − i]|²

    With no `constellation` it is blind: e = y / |y| − y pulls each symbol to a constant modulus of
    1, and leaves the carrier's phase to a `CostasLoop` behind it. With one, it starts in that way
    too, and also turns the constellation upright, up to its symmetry. Once the symbols are near
    the points, e is the way to the nearest one; if they scatter again, it goes back to being blind.
    During `training`, e is the way to the known symbol, which also settles the phase. Complex BPSK
    needs its `constellation`: an echo in quadrature keeps the modulus constant, and so would stay.

    The input should have about the constellation's power, as from an `AGC`, and with a
    constellation it must turn by less than `step` / (20·`length`) radians a symbol. The taps start
    as a plain delay, and do so again if noise has led them astray. A NaN or an infinity spoils
    just the outputs that it touches. Tags keep their instant, so the signal lags them by `delay`.

    Ports: `in` takes `samples_per_symbol` for each that `out` gives; float32 or complex64.

    Args:
        length: the number of taps, up to 1024.
        step: it takes some 5·`length` / `step` symbols to converge, and then adds about `step` / 2
            to the error's power. It may be changed during a run, and 0 holds the taps.
        constellation: as for `Mapper`.
        training: the stream's first symbols, as they were sent. It needs a `constellation`.
        samples_per_symbol: with 2, it also takes out a fixed error of timing.

    >>> sent = np.random.default_rng(1).choice([-1.0, 1.0], 5000)
    >>> echoed = np.convolve(sent, [1, 0.4])[:5000]
    >>> equalizer = Equalizer(11)
    >>> equalizer(echoed)[-3:].round(1), sent[-8:-5]
    (array([-1., -1.,  1.], dtype=float32), array([-1., -1.,  1.]))
    >>> equalizer.taps[5:8].round(1)
    array([ 1. , -0.4,  0.2])
    """

    step = Parameter(float, at_least=0, at_most=1)
    _taps = State()
    _miss = State(1.0)

    def __init__(
        self,
        length: int = 11,
        *,
        step: float = 0.05,
        constellation: str | ArrayLike | None = None,
        training: ArrayLike = (),
        samples_per_symbol: int = 1,
    ) -> None:
        length, self.step = whole("Equalizer length", length, 1, 1024), step
        stride = whole("Equalizer samples_per_symbol", samples_per_symbol, 1, length)
        self._points = np.empty(0, complex)
        if constellation is not None:
            self._points = points_of(constellation).astype(complex)
        self._training = as_items(training, Port("", complex), "training", ParameterError)
        if len(self._training) and not (len(self._points) and np.isfinite(self._training).all()):
            raise ParameterError("Equalizer training must be finite, and needs a constellation")
        self._shape = _shape_of(self._points)
        self._centre = length // 2 // stride * stride
        self._taps = np.eye(1, length, self._centre, dtype=complex)[0]
        self.inputs = (Port("in", None, items=stride, history=length - 1),)

    @property
    def delay(self) -> int:
        """The lag of the signal in symbols."""
        return self._centre // self.inputs[0]._room

    @property
    def taps(self) -> Array:
        """A copy of the taps as they now are."""
        return np.array(self._taps.real if self.inputs[0].dtype == np.float32 else self._taps)

    def reset(self) -> None:
        is_complex = self._points.imag.any() or self._training.imag.any()
        if is_complex and self.inputs[0].dtype == np.float32:
            raise WiringError("its symbols are complex, but it is fed a real stream")

    def arguments(self) -> Arguments:
        return self.step, self._points, self._shape, self._training, self._centre, self.delay

    @kernel
    def kernel(
        position: int,
        step: float,
        points: Array,
        shape: tuple[float, float, int, complex],
        training: Array,
        centre: int,
        delay: int,
        taps: Array,
        miss: Array,
        x: Array,
        y: Array,
    ) -> None:
        length, parts, width = len(taps), y.view(np.float32), y.itemsize // 4
        stride, (radius, spacing, symmetry, upright) = (len(x) - length + 1) // len(y), shape
        for k in range(len(y)):
            newest, symbol, energy = k * stride + length - 1, 0j, 0.0
            for i in range(length):
                sample = np.complex128(x[np.uintp(newest - i)])
                symbol += taps[i] * sample
                energy += _power(sample)
            parts[k * width + width - 1] = symbol.imag
            parts[k * width] = symbol.real
            if not (step and 0 < energy < math.inf and symbol):
                continue
            size, sent = math.sqrt(_power(symbol)), position + k - delay
            error = symbol * (radius / size - 1)
            if len(points):
                known = 0 <= sent < len(training)
                wanted = training[sent] if known else _nearest(points, symbol)
                missed = min(_power(wanted - symbol) / spacing, 1)
                miss[0] += (missed - miss[0]) / _MISSES_AVERAGED + TINY
                if known or miss[0] < _TRUSTED:
                    error = wanted - symbol
                else:
                    turn = min(size / radius, 1.5) / size * symbol
                    error -= 0.25j * symbol * (turn**symmetry * upright).imag / symmetry
            # The floor keeps a weak input from swelling the taps at once.
            error *= step / max(energy, length * radius**2 / 2)
            for i in range(length):
                taps[i] += error * np.conj(x[np.uintp(newest - i)])
            if (position + k) % _CHECK_EVERY == 0 and miss[0] > _TRUSTED and sent > len(training):
                _restart_if_astray(taps, centre)


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _nearest(points: Array, symbol: complex) -> complex:
    best = points[0]
    for point in points:
        best = point if _power(point - symbol) < _power(best - symbol) else best
    return complex(best)


@inline
def _restart_if_astray(taps: Array, centre: int) -> None:
    """Go back to a plain delay if the taps have withered, or the main one has left the middle."""
    main = 0
    for i in range(len(taps)):
        main = i if _power(taps[i]) > _power(taps[main]) else main
    if abs(main - centre) > len(taps) // 4 + 1 or _power(taps[main]) < 1e-8:
        for i in range(len(taps)):
            taps[i] = i == centre


def _shape_of(points: Array) -> tuple[float, float, int, complex]:
    """Return what blind adaptation needs to know of a constellation.

    That is the modulus that keeps its scale, the least squared distance, the lowest power whose
    mean over the points tells their phase, and the phasor that turns that mean to the real axis.
    """
    if not len(points):
        return 1.0, 1.0, 1, 0j
    sizes = abs(points)
    spacing = min(abs(points[:n] - points[n]).min() for n in range(1, len(points))) ** 2
    means = {power: np.mean((points / sizes.max()) ** power) for power in (1, 2, 4, 8, 16, 32)}
    power = next((power for power, mean in means.items() if abs(mean) > 0.05), 1)
    upright = np.conj(means[power]) / abs(means[power]) if abs(means[power]) > 0.05 else 0
    return float(np.mean(sizes**2) / sizes.mean()), float(spacing), power, complex(upright)


class AdaptiveThreshold(KernelBlock):
    """Centre symbols of two levels on 0, as from an FSK receiver that is off tune or AC-coupled.

        y[k] = x[k] − (high + low) / 2

    A symbol above the threshold moves `high` towards it by 1 / `length` of the way, and any other
    moves `low`. Unlike a mean, that is not swayed by runs of equal bits, so it can be quick. The
    other level moves a sixteenth as much, lest it be stranded; so runs should be shorter than
    4·`length`. A spike moves a level by little, and NaN and infinities not at all.

    Ports: `in` and `out`, float32, one sample a symbol.

    Args:
        length: the time constant in symbols, at least 2. It may be changed during a run.

    >>> AdaptiveThreshold()(np.tile([7.0, 7, 5, 7, 5, 5], 200))[-6:].round(1)
    array([ 1.,  1., -1.,  1., -1., -1.], dtype=float32)
    """

    inputs, outputs = (Port("in", np.float32),), (Port("out", np.float32),)
    length = Parameter(float, "symbols", at_least=2)
    _levels = State(np.zeros(2))

    def __init__(self, length: float = 16) -> None:
        self.length = length

    def arguments(self) -> Arguments:
        return (1 / self.length,)

    @kernel
    def kernel(position: int, weight: float, levels: Array, x: Array, y: Array) -> None:
        low, high = levels[0], levels[1]
        for n in range(len(x)):
            y[n] = x[n] - (high + low) / 2
            if x[n] != 0 and np.isfinite(x[n]):
                reach = 4 * (abs(high) + abs(low)) or math.inf
                sample = min(max(x[n], -reach), reach)
                high += (weight if y[n] > 0 else weight / 16) * (sample - high)
                low += (weight / 16 if y[n] > 0 else weight) * (sample - low)
        levels[0], levels[1] = low, high
