"""FIR filters and the DC blocker."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, rescaled
from .._samples import floats_per_sample, sample_type
from ._fir_direct import Polyphase, filter_plain, filter_polyphase, plain_terms, polyphase
from ._fir_fft import Tail, add_tail, split_tail

MOST_TAPS = 2**20
MOST_RATE_CHANGE = 2**12
# Real multiplications per output, above which the FFT is faster than the direct form.
_MOST_DIRECT_COST = 256


class FIRFilter(KernelBlock):
    """A finite impulse response filter that may also change the rate by a ratio of whole numbers.

        y[m] = Σ taps[m·decimation − n·interpolation] · x[n]

    That is `scipy.signal.upfirdn(taps, x, interpolation, decimation)`, cut off where the input
    ends; with no change of rate it is `scipy.signal.lfilter(taps, 1, x)`. Append zeros to the
    input to see the filter ring out. Design the taps with SciPy, for the interpolated rate.

    Only the outputs that are kept are computed. A long filter that keeps the rate runs by FFT,
    and still answers each input at once. A NaN spoils just the outputs whose taps touch it.

    Tags keep their instant, so the signal lags them by `delay`. New `taps` may be set during a
    run. If they are longer, samples from before the old ones' reach count as zeros.

    Ports: `in` takes `decimation` samples for every `interpolation` that `out` gives.

    Args:
        taps: up to 2^20 real or complex numbers; they are rounded to single precision.
        decimation, interpolation: from 1 to 4096. Interpolation inserts zeros, so the taps
            should sum to it if the amplitude is to stay.
        dtype: of both ports: complex64, or float32 with real taps.

    >>> FIRFilter([0.5, 0.5], decimation=2, dtype=np.float32)([2, 4, 6, 8, 10, 12])
    array([1., 5., 9.], dtype=float32)
    """

    _history_varies = True

    def __init__(
        self,
        taps: ArrayLike,
        *,
        decimation: int = 1,
        interpolation: int = 1,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        name = type(self).__name__
        self._dtype = sample_type(name, dtype)
        self._decimation = whole(f"{name} decimation", decimation, 1, MOST_RATE_CHANGE)
        self._interpolation = whole(f"{name} interpolation", interpolation, 1, MOST_RATE_CHANGE)
        self._ratio = Fraction(self._interpolation, self._decimation)
        self.taps = taps
        self._in_use = self._plan
        up, down = self._ratio.as_integer_ratio()
        self.inputs = (Port("in", self._dtype, items=down, history=self._plan.history),)
        self.outputs = (Port("out", self._dtype, items=up),)

    @property
    def taps(self) -> Array:
        """A copy of the taps, as float32 or complex64."""
        return self._taps.copy()

    @taps.setter
    def taps(self, taps: ArrayLike) -> None:
        name = type(self).__name__
        checked = _checked_taps(name, taps)
        if checked.dtype.kind == "c" and self._dtype.kind != "c":
            raise ParameterError(f"{name} has complex taps, so its dtype must be complex64")
        up, down = self._ratio.as_integer_ratio()
        # With a factor common to both, the taps in between only ever meet inserted zeros.
        used = checked[:: self._interpolation // up]
        self._taps, self._plan = checked, _plan(used, up, down, floats_per_sample(self._dtype))
        self._parameter_changed("taps")

    @property
    def delay(self) -> float:
        """The lag of the signal in output samples, if the taps are symmetric."""
        return (len(self._taps) - 1) / 2 / self._decimation

    @property
    def kernel(self) -> Any:
        # Found by name, as a kernel that is pickled into another process loses its cache.
        return {"plain": filter_plain, "polyphase": filter_polyphase, "fft": _by_fft}[
            self._in_use.form
        ]

    def arguments(self) -> Arguments:
        # The kernel and the history are read next, and must go with these arguments.
        if self._in_use is not self._plan:
            self._in_use = self._plan
        return self._in_use.arguments

    def _history_wanted(self) -> list[int]:
        return [self._in_use.history]

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        return rescaled(tag, self._ratio, self.inputs[0].sample_rate)


def _checked_taps(owner: str, taps: ArrayLike) -> Array:
    wanted = f"{owner} taps must be a flat list of numbers, as scipy.signal.firwin gives"
    try:
        given = np.asarray(taps)
    except ValueError:
        raise ParameterError(wanted) from None
    if given.ndim != 1 or given.dtype.kind not in "iufc":
        raise ParameterError(f"{wanted}, not {given.dtype.name} of shape {given.shape}")
    if not 1 <= len(given) <= MOST_TAPS:
        raise ParameterError(f"{owner} takes from 1 to {MOST_TAPS} taps, not {len(given)}")
    with np.errstate(over="ignore"):
        rounded = given.astype(np.complex64) if given.imag.any() else given.real.astype(np.float32)
    if not np.isfinite(rounded).all():
        first = np.argmin(np.isfinite(rounded))
        raise ParameterError(
            f"{owner} taps must be finite in single precision, but tap {first} is {given[first]}"
        )
    return rounded


class _Plan(NamedTuple):
    """The form that suits a filter, its kernel's arguments, and the history that it needs."""

    form: str
    arguments: Arguments
    history: int


def _plan(taps: Array, up: int, down: int, width: int) -> _Plan:
    is_complex = taps.dtype.kind == "c"
    if up == down == 1:
        if len(taps) * width * (2 if is_complex else 1) > _MOST_DIRECT_COST:
            tail = split_tail(taps)
            head = polyphase(taps[: tail.block], 1, 1, width)
            return _Plan("fft", (tuple(head), tuple(tail)), tail.history)
        if not is_complex:
            return _Plan("plain", plain_terms(taps, width), len(taps) - 1)
    plan = polyphase(taps, up, down, width)
    return _Plan("polyphase", tuple(plan), plan.reach * down)


@kernel
def _by_fft(position: int, head: Polyphase, tail: Tail, x: Array, y: Array) -> None:
    filter_polyphase(position, *head, x, y)
    add_tail(position, *tail, x, y)


class DCBlocker(KernelBlock):
    """Take away a slowly changing mean, such as the spike at 0 Hz of a direct-conversion radio.

        y[n] = x[n] − m[n],    m[n + 1] = m[n] + y[n] / length,    m[0] = 0

    That is `scipy.signal.lfilter([1, -1], [1, 1 / length - 1], x)`: a notch whose 3 dB points lie
    near ±sample_rate / (2π·length). It takes away the wanted signal's own mean too, so make
    `length` much longer than any run of equal symbols. A sample that is not finite stays so and
    leaves the mean alone.

    Ports: `in` and `out`, one to one.

    Args:
        length: the time constant in samples, at least 1. It may be changed during a run.
        dtype: of both ports: complex64 or float32.

    >>> DCBlocker(2, dtype=np.float32)([8, 8, 8, 8])
    array([8., 4., 2., 1.], dtype=float32)
    """

    length = Parameter(float, "samples", at_least=1)
    _mean = State()

    def __init__(self, length: float = 1024, *, dtype: DTypeLike = np.complex64) -> None:
        self.length = length
        stream = sample_type("DCBlocker", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream),)
        # In single precision a long average would stall short of the true mean.
        self._mean = np.zeros((), np.result_type(stream, np.float64))

    def arguments(self) -> Arguments:
        return (1 / self.length,)

    @kernel
    def kernel(position: int, weight: float, state: Array, x: Array, y: Array) -> None:
        mean, decay = state[0], 1 - weight
        for n in range(len(x)):
            y[n] = x[n] - mean
            if np.isfinite(x[n]):
                mean = decay * mean + weight * x[n]
        state[0] = mean
