"""Filters that feed their output back: second-order sections, and the DC blocker."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import Lanes, fma, load_exactly, spread, store_exactly
from ...runtime.kernels.views import to_read, to_write
from ...runtime.model.compiled import Arguments, KernelBlock, State
from ...runtime.model.parameters import Parameter
from ...runtime.model.ports import Port
from .._samples import COMPLEX_OR_REAL, RealOrComplex, port_type

_MOST_SECTIONS = 256
# The samples that go through one pair of sections before the next pair, and between sweeps.
_RUN = 256
# Far below anything that shows in single precision, and far above the slow, denormal numbers.
_FORGOTTEN = 1e-200


class IIRFilter(RealOrComplex):
    """An infinite impulse response filter, as a cascade of second-order sections. Each is

        y[n] = b₀·x[n] + b₁·x[n − 1] + b₂·x[n − 2] − a₁·y[n − 1] − a₂·y[n − 2]

    That is `scipy.signal.sosfilt(sos, x)`. It works in double precision, so a low-pass at a
    millionth of the sample rate is still accurate. A value that is not finite comes out as it
    went in, and counts as zero for the rest. New `sos` of the same order may be set during a run.

    Ports: `in` and `out`, float32 or complex64, one to one.

    Args:
        sos: up to 256 rows of real [b₀, b₁, b₂, a₀, a₁, a₂], as SciPy's designs give them with
            `output="sos"`. All poles must lie inside the unit circle.

    >>> IIRFilter([[1, 0, 0, 1, -0.5, 0]])([8, 0, 0, 0])
    array([8., 4., 2., 1.], dtype=float32)
    """

    # [pair of sections; its input, middle or output; one or two samples ago; I or Q]
    _past = State()

    def __init__(self, sos: ArrayLike) -> None:
        self._sos = _checked_sections(sos)
        self._past = np.zeros((len(self.arguments()[0]) // 2, 3, 2, 2))

    @property
    def sos(self) -> Array:
        """A copy of the sections, scaled so that each a₀ is 1."""
        return self._sos.copy()

    @sos.setter
    def sos(self, sos: ArrayLike) -> None:
        checked = _checked_sections(sos)
        if len(checked) != len(self._sos):
            raise ParameterError(
                f"IIRFilter was made with {len(self._sos)} sections, and cannot change to "
                f"{len(checked)}; pad the shorter design with rows of [1, 0, 0, 1, 0, 0]"
            )
        self._sos = checked
        self._parameter_changed("sos")

    def arguments(self) -> tuple[Array]:
        # Sections run in pairs, so an odd one gets a partner that does nothing.
        rows = np.vstack([self._sos, *[[1, 0, 0, 1, 0, 0]] * (len(self._sos) % 2)])
        return (rows * [1, 1, 1, 1, -1, -1],)

    @kernel
    def kernel(position: int, sections: Array, past: Array, x: Array, y: Array) -> None:
        _cascade(
            position,
            sections,
            past,
            to_read(x, np.float32),
            to_write(y, np.float32),
            x.itemsize // 4,
        )


@inline
def _cascade(position: int, sections: Array, past: Array, x: Array, y: Array, width: int) -> None:
    # A real stream leaves each second number at zero.
    run, samples = np.zeros(2 * _RUN), len(x) // width
    for start in range(-(position % _RUN), samples, _RUN):
        first, end = max(start, 0), min(start + _RUN, samples)
        given, filtered = x[first * width : end * width], y[first * width : end * width]
        if width == 2:
            _widen(given, run, 1)
        else:
            _widen(given, run, 2)
        for pair in range(len(past)):
            _two_sections(sections[2 * pair], sections[2 * pair + 1], past[pair], run, end - first)
        if width == 2:
            _narrow(run, 1, given, filtered)
        else:
            _narrow(run, 2, given, filtered)
        # At fixed places in the stream, so that the bits do not depend on where chunks end.
        if end == start + _RUN:
            for i in range(past.size):
                if not _FORGOTTEN < abs(past.flat[i]) < np.inf:
                    past.flat[i] = 0


@inline
def _widen(x: Array, run: Array, stride: int) -> None:
    for i in range(len(x)):
        run[i * stride] = x[i] if abs(x[i]) < np.float32(np.inf) else np.float32(0)


@inline
def _narrow(run: Array, stride: int, x: Array, y: Array) -> None:
    for i in range(len(x)):
        value = np.float32(run[i * stride])
        y[i] = value if abs(x[i]) < np.float32(np.inf) else x[i]


@inline
def _two_sections(first: Array, second: Array, past: Array, run: Array, count: int) -> None:
    """Filter I and Q in place. Each section works while the other waits for its last output."""
    p = first[0], first[1], first[2], first[4], first[5]
    q = second[0], second[1], second[2], second[4], second[5]
    x1, x2 = load_exactly(past, 0, 2), load_exactly(past, 2, 2)
    u1, u2 = load_exactly(past, 4, 2), load_exactly(past, 6, 2)
    y1, y2 = load_exactly(past, 8, 2), load_exactly(past, 10, 2)
    for n in range(count):
        x0 = load_exactly(run, 2 * n, 2)
        u0 = _section(p, x0, x1, x2, u1, u2)
        y0 = _section(q, u0, u1, u2, y1, y2)
        store_exactly(run, 2 * n, 2, y0)
        x1, x2, u1, u2, y1, y2 = x0, x1, u0, u1, y0, y1
    for index, value in enumerate((x1, x2, u1, u2, y1, y2)):
        store_exactly(past, 2 * index, 2, value)


@inline
def _section(c: tuple[float, ...], x0: Lanes, x1: Lanes, x2: Lanes, y1: Lanes, y2: Lanes) -> Lanes:
    # The last output comes in last, so that one multiply-add is all that a sample waits for.
    return fma(y1, c[3], fma(y2, c[4], fma(x0, c[0], fma(x1, c[1], x2 * spread(c[2], 2)))))


def _checked_sections(sos: ArrayLike) -> Array:
    wanted = (
        "IIRFilter sos must be rows of six real numbers, as scipy.signal.butter(..., output='sos') "
        "gives; scipy.signal.tf2sos(b, a) converts"
    )
    try:
        given = np.atleast_2d(sos)
    except ValueError:
        raise ParameterError(wanted) from None
    if given.shape[1:] != (6,) or given.dtype.kind not in "iuf":
        raise ParameterError(f"{wanted}. These are {given.dtype.name} of shape {given.shape}")
    if not 1 <= len(given) <= _MOST_SECTIONS:
        raise ParameterError(f"IIRFilter takes 1 to {_MOST_SECTIONS} sections, not {len(given)}")
    with np.errstate(all="ignore"):
        rows: Array = given.astype(np.float64) / given[:, 3:4]
    # The (b, a) of a fifth-order filter has this shape too, and shows by a[0] = 1.
    if isinstance(sos, tuple) and len(given) == 2 and given[1, 0] == 1 and given[1, 3] != 1:
        raise ParameterError(wanted)
    for index, row in enumerate(rows):
        if not np.isfinite(row).all():
            raise ParameterError(
                f"IIRFilter section {index} must be finite, with an a₀ that is not 0, "
                f"but is {given[index].tolist()}"
            )
        if not abs(row[4]) - 1 < row[5] < 1:
            raise ParameterError(
                f"IIRFilter section {index} is unstable: it has a pole at a radius of "
                f"{abs(np.roots(row[3:])).max():.9g}, and all must be under 1. A row is "
                "[b0, b1, b2, a0, a1, a2], with SciPy's signs"
            )
    return rows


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
        dtype: what a call on an array gives: complex64 or float32. In a graph, a real stream
            stays real without it.

    >>> DCBlocker(2, dtype=np.float32)([8, 8, 8, 8])
    array([8., 4., 2., 1.], dtype=float32)
    """

    length = Parameter(float, "samples", at_least=1)
    _mean = State()
    _takes = COMPLEX_OR_REAL

    def __init__(self, length: float = 1024, *, dtype: DTypeLike = np.complex64) -> None:
        self.length = length
        stream = port_type("DCBlocker", dtype)
        self.inputs, self.outputs = (Port("in", stream),), (Port("out", stream),)

    def reset(self) -> None:
        # In single precision a long average would stall short of the true mean.
        self._mean = np.zeros((), float if self.inputs[0].dtype == np.float32 else complex)

    def arguments(self) -> Arguments:
        return (1 / self.length,)

    @kernel
    def kernel(position: int, weight: float, state: Array, x: Array, y: Array) -> None:
        mean, decay = state[0], 1 - weight
        for n in range(len(x)):
            y[n] = x[n] - mean
            if np.isfinite(x[n]):
                mean = decay * mean + weight * x[n]
            if (position + n) % _RUN == 0 and abs(mean.real) + abs(mean.imag) < _FORGOTTEN:
                mean = 0
        state[0] = mean
