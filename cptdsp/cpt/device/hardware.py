"""What real devices do to their bursts. An error is new in every burst, or each device's own."""

import math
from typing import Any, ClassVar

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_gaussian
from ...runtime.model.compiled import Arguments, Random
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_DEVICES
from ..settings.population import own_values
from ..signals.bursts import Burst, BurstScaler, scale_bursts

# The pulse is tabulated this many symbols to each side, at this many points a symbol.
_PULSE_REACH = 16
_PULSE_POINTS = 256

_Pair = tuple[Any, Any]


@inline
def _draws(key: np.uint64, position: int, bursts: int) -> Array:
    """Return a complex number for each burst, whose two parts are N(0, ½)."""
    draws = np.empty(bursts, np.complex64)
    fill_gaussian(key, position, draws)
    return draws


@inline
def _own(errors: Array, device: Array) -> Array:
    """Return the same, but looked up by each burst's device."""
    draws = np.empty(len(device), np.complex64)
    for n in range(len(device)):
        if np.uint32(device[n]) >= len(errors):
            raise ParameterError("a device's number is not below the number of devices")
        draws[n] = errors[np.uint32(device[n])]
    return draws


@inline
def _phasor(turns: float) -> complex:
    """Return exp(j 2π turns) in float32. Unlike cos and sin, it lets a loop be vectorised."""
    # A quarter of the angle is small enough for short Taylor series; squaring twice restores it.
    x = np.float32(turns - np.rint(turns)) * np.float32(math.pi / 2)
    cosine = sine = one = np.float32(1)
    for n in (7, 5, 3, 1):
        cosine = one - cosine * x * x * np.float32(1 / (n * (n + 1)))
        sine = one - sine * x * x * np.float32(1 / ((n + 1) * (n + 2)))
    z = complex(cosine, sine * x)
    z *= z
    return z * z


class _Impairment(BurstScaler, Random):
    """A block with two kernels: one draws each burst's errors, and one looks up its device's."""

    # The names of what the real and the imaginary part of a draw stand for.
    _quantities: ClassVar[tuple[str, ...]]
    _per_burst: Any
    _per_device: Any

    def __init__(self, symbols: int, devices: int | None, seed: int | None) -> None:
        super().__init__(symbols)
        self.seed, self._errors = seed, None
        if devices is not None:
            self._errors = np.zeros(whole("devices", devices, 1, MAX_DEVICES), np.complex64)
            for unit, quantity in zip((1, 1j), self._quantities, strict=False):
                self._errors += unit * math.sqrt(0.5) * own_values(quantity, len(self._errors))
            self.inputs = [*self.inputs, Port("device", np.int32)]

    @property
    def kernel(self) -> Any:
        return type(self)._per_burst if self._errors is None else type(self)._per_device

    def _with_source(self, *settings: Any) -> Arguments:
        return self.key if self._errors is None else self._errors, self._burst, settings


class CarrierOffset(_Impairment):
    """Lets each burst's phase run off, as an oscillator that is slightly off frequency does.

        y[n] = x[n] · exp(j 2π f (n + `delay`)),   f ~ N(0, `offset`²)

    >>> y = CarrierOffset(2, offset=0.01, seed=1)(np.ones(100_000))
    >>> print(f"{np.angle(y[1::2], deg=True).std():.1f}")
    3.6

    Ports: `in` and `out` carry bursts of `symbols` items; with `devices`, the input `device` is
    the number of each one's sender.

    Args:
        offset: the RMS carrier offset, as a fraction of the symbol rate.
        delay: the symbols from the moment when the phase was right to the burst's first.
        devices: Q, to give each device an error of its own, the same for every seed.
    """

    offset = Parameter(float, at_least=0, at_most=0.5)
    delay = Parameter(float, "symbols", at_least=0)
    _quantities = ("carrier offset",)

    def __init__(
        self,
        symbols: int,
        *,
        offset: float,
        delay: float = 0,
        devices: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(symbols, devices, seed)
        self.offset, self.delay = offset, delay

    def arguments(self) -> Arguments:
        return self._with_source(math.sqrt(2) * self.offset, self.delay)

    @kernel
    def _per_burst(
        position: int, key: np.uint64, burst: Burst, settings: _Pair, x: Array, y: Array
    ) -> None:
        _run_off(burst, settings, _draws(key, position, len(x) // len(burst)), x, y)

    @kernel
    def _per_device(
        position: int,
        errors: Array,
        burst: Burst,
        settings: _Pair,
        x: Array,
        device: Array,
        y: Array,
    ) -> None:
        _run_off(burst, settings, _own(errors, device), x, y)


@inline
def _run_off(burst: Burst, settings: _Pair, draws: Array, x: Array, y: Array) -> None:
    scale, delay = settings
    symbols, turns = len(burst), np.empty(len(x))
    for index, draw in enumerate(draws):
        for n in range(symbols):
            turns[np.uint64(index * symbols + n)] = scale * draw.real * (n + delay)
    for n in range(len(x)):
        y[n] = x[n] * _phasor(turns[n])


class TimingOffset(_Impairment):
    """Makes each burst arrive early or late, as it then looks behind a matched filter.

        y[n] = Σₖ x[k] · g(n − k − τ),   τ ~ N(0, `offset`²)

    g is the raised-cosine pulse. The burst has silence on both sides, and what spills out of it
    is lost.

    >>> y = TimingOffset(1, offset=0.1, seed=1)(np.ones(100_000))
    >>> print(f"{y.real.mean():.2f}")
    0.98

    Ports: `in` and `out` carry bursts of `symbols` items; with `devices`, the input `device` is
    the number of each one's sender.

    Args:
        offset: the RMS timing error, in symbols.
        rolloff: the pulse's excess bandwidth, from 0 to 1.
        devices: Q, to give each device an error of its own, the same for every seed.
    """

    offset = Parameter(float, "symbols", at_least=0, at_most=2)
    _quantities = ("timing error",)

    def __init__(
        self,
        symbols: int,
        *,
        offset: float,
        rolloff: float = 0.35,
        devices: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(symbols, devices, seed)
        self.offset = offset
        t = np.arange(_PULSE_REACH * _PULSE_POINTS + 2) / _PULSE_POINTS
        u = real("rolloff", rolloff, at_least=0, at_most=1) * t
        # This is cos(πu) / (1 − 4u²), with no 0/0 in it.
        taper = np.pi / 4 * (np.sinc(u + 0.5) + np.sinc(u - 0.5))
        self._pulse = (np.sinc(t) * taper * (t < _PULSE_REACH)).astype(np.float32)

    def arguments(self) -> Arguments:
        return self._with_source(np.float32(math.sqrt(2) * self.offset), self._pulse)

    @kernel
    def _per_burst(
        position: int, key: np.uint64, burst: Burst, settings: _Pair, x: Array, y: Array
    ) -> None:
        _shift(burst, settings, _draws(key, position, len(x) // len(burst)), x, y)

    @kernel
    def _per_device(
        position: int,
        errors: Array,
        burst: Burst,
        settings: _Pair,
        x: Array,
        device: Array,
        y: Array,
    ) -> None:
        _shift(burst, settings, _own(errors, device), x, y)


@inline
def _shift(burst: Burst, settings: _Pair, draws: Array, x: Array, y: Array) -> None:
    scale, pulse = settings
    symbols, end = len(burst), np.float32(_PULSE_REACH * _PULSE_POINTS)
    reach = min(symbols - 1, 2 * _PULSE_REACH)
    y[:] = 0
    for index, draw in enumerate(draws):
        for lag in range(-reach, reach + 1):
            place = abs(np.float32(lag) - scale * draw.real) * np.float32(_PULSE_POINTS)
            below = np.uint32(min(place, end))
            left, right = pulse[below], pulse[below + np.uint32(1)]
            tap = left + (right - left) * (place - np.float32(below))
            for n in range(max(lag, 0), symbols + min(lag, 0)):
                sent = x[np.uint64(index * symbols + n - lag)]
                y[np.uint64(index * symbols + n)] += complex(tap * sent.real, tap * sent.imag)


class ReciprocityMismatch(_Impairment):
    """Makes the uplink differ from the downlink, as ill-calibrated radio front ends do.

        y[n] = x[n] · 10^(G/20) · exp(jθ),   θ ~ N(0, `phase_deg`²), G ~ N(0, `gain_db`²)

    >>> y = ReciprocityMismatch(1, phase_deg=10, seed=1)(np.ones(100_000))
    >>> print(f"{np.angle(y, deg=True).std():.0f} {abs(y).max():.2f}")
    10 1.00

    Ports: `in` and `out` carry bursts of `symbols` items; with `devices`, the input `device` is
    the number of each one's sender.

    Args:
        devices: Q, to give each device errors of its own, the same for every seed.
    """

    phase_deg = Parameter(float, "degrees", at_least=0, at_most=360)
    gain_db = Parameter(float, "dB", at_least=0, at_most=20)
    _quantities = ("phase error", "gain error")

    def __init__(
        self,
        symbols: int,
        *,
        phase_deg: float = 0,
        gain_db: float = 0,
        devices: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(symbols, devices, seed)
        self.phase_deg, self.gain_db = phase_deg, gain_db

    def arguments(self) -> Arguments:
        spreads = np.array([self.phase_deg / 360, self.gain_db * math.log(10) / 20])
        return self._with_source(*(math.sqrt(2) * spreads).astype(np.float32))

    @kernel
    def _per_burst(
        position: int, key: np.uint64, burst: Burst, settings: _Pair, x: Array, y: Array
    ) -> None:
        _mismatch(burst, settings, _draws(key, position, len(x) // len(burst)), x, y)

    @kernel
    def _per_device(
        position: int,
        errors: Array,
        burst: Burst,
        settings: _Pair,
        x: Array,
        device: Array,
        y: Array,
    ) -> None:
        _mismatch(burst, settings, _own(errors, device), x, y)


@inline
def _mismatch(burst: Burst, settings: _Pair, draws: Array, x: Array, y: Array) -> None:
    turns, nepers = settings
    gains = np.empty_like(draws)
    for n in range(len(draws)):
        gains[n] = _phasor(turns * draws[n].real)
    if nepers:
        for n in range(len(draws)):
            gains[n] *= math.exp(nepers * draws[n].imag)
    scale_bursts(burst, gains, x, y)


class PeakLimiter(BurstScaler):
    """Turns a whole burst down until its strongest symbol is within a power limit P.

        y[n] = x[n] · min(1, √P / maxₖ |x[k]|)

    >>> PeakLimiter(2, peak_power=4)([1, 2, 2, 4]).real
    array([1., 2., 1., 2.], dtype=float32)

    Ports: `in` and `out` carry bursts of `symbols` items.

    Args:
        peak_power: P, in mW.
    """

    peak_power = Parameter(float, "mW", above=0)

    def __init__(self, symbols: int, *, peak_power: float) -> None:
        super().__init__(symbols)
        self.peak_power = peak_power

    def arguments(self) -> Arguments:
        return self._burst, np.float32(min(self.peak_power, 1e38))

    @kernel
    def kernel(position: int, burst: Burst, limit: float, x: Array, y: Array) -> None:
        symbols = len(burst)
        gains = np.empty(len(x) // symbols, np.float32)
        for index in range(len(gains)):
            peak = limit
            for n in range(symbols):
                sent = x[np.uint64(index * symbols + n)]
                peak = max(peak, sent.real * sent.real + sent.imag * sent.imag)
            gains[index] = math.sqrt(limit / peak)
        scale_bursts(burst, gains, x, y)
