"""Long FIR filters by FFT, with no latency: a uniformly partitioned convolution.

The stream is cut into blocks of B items at fixed positions, and so are the taps. The first B taps,
the head, run in the direct form. All later taps, the tail, reach only blocks that are already
whole, and those are filtered by overlap-save. So an output never waits for later input, and its
bits do not depend on where chunks end. Eight consecutive blocks are worked on at once, one in each
vector lane.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.simd import fma, load_exactly, store_exactly, transpose
from ...runtime.kernels.views import to_read, to_write
from ._fir_direct import Polyphase, filter_polyphase, weighted_sum
from ._lanes import LANES, spread
from ._lanes_fft import POINT_FLOATS, aligned_zeros, bit_reversed, forward, inverse, twiddle_factors


class Tail(NamedTuple):
    """What `_add_tail` works with."""

    taps: Array  # All of them, the head too.
    responses: Array  # [point, partition], with the points in bit-reversed order.
    twiddles: Array

    @property
    def block(self) -> int:
        return len(self.twiddles) // 2

    @property
    def history(self) -> int:
        return (self.responses.shape[1] + 2) * self.block


def split_tail(taps: Array) -> Tail:
    """Choose the block length, and transform each later partition of the taps."""
    # The head costs about B per item and the tail about len(taps) / B: balance the two.
    block = 2 ** round(math.log2(2 * math.sqrt(len(taps))))
    partitions = np.pad(taps, (0, -len(taps) % block)).reshape(-1, block)[1:]
    responses = np.fft.fft(partitions.astype(np.complex128), 2 * block) / (2 * block)
    return Tail(
        taps.astype(np.complex64),
        np.ascontiguousarray(responses.T[bit_reversed(2 * block)], np.complex64),
        twiddle_factors(2 * block),
    )


@inline
def _remember(work: Array, spectra: Array) -> None:
    """Append the new spectra to `spectra`, [point and part, block], and drop the oldest."""
    rows = len(work) // LANES
    columns = len(spectra) // rows
    # One shift serves all rows: what it drags in from the next row is then overwritten.
    for vector in range(spectra.size // LANES - 1):
        store_exactly(
            spectra, vector * LANES, LANES, load_exactly(spectra, (vector + 1) * LANES, LANES)
        )
    for row in range(rows):
        store_exactly(
            spectra, (row + 1) * columns - LANES, LANES, load_exactly(work, row * LANES, LANES)
        )


@inline
def _weigh(spectra: Array, responses: Array, work: Array) -> None:
    """Sum each partition's response times the spectrum that lies as many blocks back."""
    columns = len(spectra) // (2 * len(responses))
    for point in range(len(responses)):
        newest = (2 * point + 1) * columns - LANES
        re_re = im_im = re_im = im_re = spread(0)
        for back in range(responses.shape[1]):
            h_re, h_im = spread(responses[point, back].real), spread(responses[point, back].imag)
            re, im = (
                load_exactly(spectra, newest - back, LANES),
                load_exactly(spectra, newest + columns - back, LANES),
            )
            re_re, im_im = fma(h_re, re, re_re), fma(h_im, im, im_im)
            re_im, im_re = fma(h_re, im, re_im), fma(h_im, re, im_re)
        store_exactly(work, point * POINT_FLOATS, LANES, re_re - im_im)
        store_exactly(work, point * POINT_FLOATS + LANES, LANES, re_im + im_re)


# Two kernels, so that real taps need not wait for the polyphase form to compile.
@kernel
def filter_long(
    position: int, head: tuple[Array, Array, int], tail: Tail, x: Array, y: Array
) -> None:
    """Filter with real taps. x begins with `Tail.history` items."""
    floats, sums, width = to_read(x, np.float32), to_write(y, np.float32), x.itemsize // 4
    unreached = len(floats) - len(sums) - (len(head[0]) - 1) * width
    weighted_sum(*head, floats[unreached:], sums)
    _add_tail(position, tail, width, floats, sums)


@kernel
def filter_long_complex(position: int, head: Polyphase, tail: Tail, x: Array, y: Array) -> None:
    filter_polyphase(position, head, x, y)
    _add_tail(position, tail, x.itemsize // 4, to_read(x, np.float32), to_write(y, np.float32))


@kernel
def _add_tail(position: int, tail: Tail, width: int, floats: Array, sums: Array) -> None:
    """Add the tail's share to `sums`, which hold the head's."""
    taps, responses, twiddles = tail
    block = len(twiddles) // 2
    history, span = len(floats) - len(sums), block * width
    kept = (responses.shape[1] - 1 + LANES - 1) // LANES * LANES
    work = aligned_zeros(2 * block * POINT_FLOATS)
    spectra = aligned_zeros(4 * block * (kept + LANES))
    staged = aligned_zeros((LANES + 1) * span)
    # A real stream fills only the real parts.
    stride = POINT_FLOATS // width

    # Each round makes eight blocks from `start` on, counted in floats. Those before `sums` begins
    # only fill `spectra`.
    first = -(position % block) * width
    for start in range(first - kept * span, len(sums), LANES * span):
        # The lane of an output block takes the two blocks before it.
        source, at = floats, history + start - 2 * span
        if at < 0 or at + len(staged) > len(floats):
            low, high = max(at, 0), min(at + len(staged), len(floats))
            for i in range(low, high):
                staged[np.uintp(i - at)] = floats[np.uintp(i)]
            source, at = to_read(staged, np.float32), 0
        if width == 1:
            for i in range(0, len(work), LANES):
                store_exactly(work, i, LANES, spread(0))
        for i in range(0, 2 * span, LANES):
            transpose(source, at + i, span, work, i * stride, stride, LANES)
        forward(work, twiddles)
        _remember(work, spectra)
        if start < first:
            continue
        _weigh(spectra, responses, work)
        inverse(work, twiddles)
        for i in range(0, span, LANES):
            transpose(work, (span + i) * stride, stride, staged, i, span, LANES)
        low, high = max(start, 0), min(start + LANES * span, len(sums))
        if not _add_finite(staged[low - start :], sums[low:high]):
            _redo_directly(taps, floats[: history + high], sums[low:high], width)


@inline
def _add_finite(terms: Array, sums: Array) -> bool:
    """Add, and say whether every sum is finite."""
    finite = True
    for i in range(len(sums)):
        sums[i] += terms[i]
        finite &= abs(sums[i]) < np.float32(np.inf)
    return finite


@kernel
def _redo_directly(taps: Array, x: Array, y: Array, width: int) -> None:
    """Mend the outputs that a NaN or an infinity spoilt only by sharing an FFT with them."""
    for i in range(len(y)):
        if np.isfinite(y[i]):
            continue
        newest = len(x) - len(y) + i
        # For complex taps: Re(j·x) = −Im x, the next float, and Im(j·x) = Re x, the one before.
        other = 1 - 2 * (i % 2)
        total = 0.0
        for k in range(len(taps)):
            total += np.float64(taps[k].real) * x[newest - k * width]
            if taps[k].imag:
                total -= np.float64(taps[k].imag) * other * x[newest - k * width + other]
            if np.isnan(total):
                break
        y[i] = total
