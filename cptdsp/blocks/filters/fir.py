"""FIR filters with any taps, and the choice of the form in which they run."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, rescaled
from .._samples import COMPLEX_OR_REAL, floats_per_sample, port_type
from ._fir_direct import filter_plain, filter_polyphase, plain_terms, polyphase
from ._fir_fft import filter_long, filter_long_complex, split_tail

MOST_TAPS = 2**20
MOST_RATE_CHANGE = 2**12
# Real multiplications per output, above which the FFT is faster than the direct form.
_MOST_DIRECT_COST = 256
_KERNELS = {
    each.__name__: each
    for each in (filter_plain, filter_polyphase, filter_long, filter_long_complex)
}


class Plan(NamedTuple):
    """The form that suits a filter, its kernel's arguments, and the history that it needs."""

    form: str
    arguments: Arguments
    history: int


class Convolution(KernelBlock):
    """What all FIR filters share. The taps and the stream's type are known only in a run."""

    _history_varies = True
    _decimation = _interpolation = 1
    _plan = Plan("filter_plain", (), 0)
    _planned_taps: Array | None = None
    _planned_after = -1

    @property
    def delay(self) -> float:
        """The lag of the signal in output samples, if the taps are symmetric."""
        return (len(self._present_taps()) - 1) / 2 / self._decimation

    @property
    def kernel(self) -> Any:
        # Found by name, as a kernel that is pickled into another process loses its cache.
        return _KERNELS[self._plan.form]

    def reset(self) -> None:
        self._planned_taps = None

    def arguments(self) -> Arguments:
        # The kernel and the history are read next, and must go with these arguments.
        if (revision := self._assignments) != self._planned_after:
            taps = self._present_taps()
            plan = self._plan if taps is self._planned_taps else self._make_plan(taps)
            vars(self).update(_plan=plan, _planned_taps=taps, _planned_after=revision)
        return self._plan.arguments

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        ratio = Fraction(self._interpolation, self._decimation)
        return rescaled(tag, ratio, self.inputs[0].sample_rate)

    def _history_wanted(self) -> list[int]:
        return [self._plan.history]

    def _present_taps(self) -> Array:
        """Return the taps: the same array for as long as they do not change."""
        raise NotImplementedError

    def _make_plan(self, taps: Array) -> Plan:
        up, down = Fraction(self._interpolation, self._decimation).as_integer_ratio()
        # With a factor common to both, the taps in between only ever meet inserted zeros.
        taps = taps[:: self._interpolation // up]
        width, is_complex = (
            floats_per_sample(np.dtype(self.inputs[0].dtype)),
            taps.dtype.kind == "c",
        )
        if up == down == 1 and len(taps) * width * (2 if is_complex else 1) > _MOST_DIRECT_COST:
            tail = split_tail(taps)
            first = taps[: tail.block]
            head = polyphase(first, 1, 1, width) if is_complex else plain_terms(first, width)
            form = "filter_long_complex" if is_complex else "filter_long"
            return Plan(form, (tuple(head), tuple(tail)), tail.history)
        if up == down == 1 and not is_complex:
            return Plan("filter_plain", plain_terms(taps, width), len(taps) - 1)
        plan = polyphase(taps, up, down, width)
        return Plan("filter_polyphase", (tuple(plan),), plan.reach * down)


class FIRFilter(Convolution):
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
        dtype: what a call on an array gives: complex64, or float32 with real taps. In a graph
            there is no need of it, as a real stream with real taps stays real.

    >>> FIRFilter([0.5, 0.5], decimation=2, dtype=np.float32)([2, 4, 6, 8, 10, 12])
    array([1., 5., 9.], dtype=float32)
    """

    _takes = COMPLEX_OR_REAL

    def __init__(
        self,
        taps: ArrayLike,
        *,
        decimation: int = 1,
        interpolation: int = 1,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        name = type(self).__name__
        stream = port_type(name, dtype)
        self._decimation = whole(f"{name} decimation", decimation, 1, MOST_RATE_CHANGE)
        self._interpolation = whole(f"{name} interpolation", interpolation, 1, MOST_RATE_CHANGE)
        up, down = Fraction(self._interpolation, self._decimation).as_integer_ratio()
        if stream is None and _checked_taps(name, taps).dtype.kind == "c":
            stream = np.dtype(np.complex64)
        self.inputs = (Port("in", stream, items=down),)
        self.outputs = (Port("out", stream, items=up),)
        self.taps = taps

    @property
    def taps(self) -> Array:
        """A copy of the taps, as float32 or complex64."""
        return self._taps.copy()

    @taps.setter
    def taps(self, taps: ArrayLike) -> None:
        self._taps = self._fitting(_checked_taps(type(self).__name__, taps))
        self._parameter_changed("taps")

    def _present_taps(self) -> Array:
        return self._fitting(self._taps)

    def _fitting(self, taps: Array) -> Array:
        if taps.dtype.kind == "c" and self.inputs[0].dtype == np.float32:
            raise ParameterError(
                f"{type(self).__name__} has complex taps, so its stream must be complex64"
            )
        return taps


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
