"""Sources of given samples, and of zeros."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.block import Source
from ...runtime.model.compiled import KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port, as_items
from ...runtime.model.tags import Tag, rate_of
from .._samples import checked_rate


class VectorSource(Source):
    """Streams an array, whose first axis counts the items.

    >>> VectorSource([1, 2, 3], repeat=True)(7)
    array([1, 2, 3, 1, 2, 3, 1])

    Args:
        data: the items. They are not copied, so leave the array alone during a run.
        dtype: the stream's type. By default it is the data's, except that NumPy's default 64-bit
            numbers narrow to suit a reader: complex128 data can feed a complex64 block.
        repeat: start again at the end, for ever. The tags repeat too.
        tags: `Tag(offset, key, value)` for any of the items.
        sample_rate: in Hz, to be stated downstream.
    """

    def __init__(
        self,
        data: ArrayLike,
        dtype: DTypeLike | None = None,
        *,
        repeat: bool = False,
        tags: Iterable[Tag | tuple[int, str, Any]] = (),
        sample_rate: float | None = None,
    ) -> None:
        self._data = np.asarray(data)
        if self._data.ndim == 0 or self._data.dtype.kind in "OUS":
            raise ParameterError(f"VectorSource needs an array of numbers, not {data!r:.60}")
        if repeat and not len(self._data):
            raise ParameterError("VectorSource cannot repeat an empty array")
        self._adapts_precision = dtype is None and self._data.dtype in (complex, float, int)
        dtype = self._data.dtype if dtype is None else dtype
        self.length = None if repeat else len(self._data)
        last = len(self._data) - 1
        self._tags = [Tag(whole("a tag's offset", n, 0, last), *rest) for n, *rest in tags]
        self._tags.sort(key=lambda tag: tag.offset)
        self._tag_offsets = np.array([tag.offset for tag in self._tags], int)
        rate = checked_rate("VectorSource", sample_rate)
        tagged = next((rate_of(tag) for tag in self._tags if tag[:2] == (0, "rx_rate")), None)
        if rate and tagged and rate != tagged:
            raise ParameterError(f"sample_rate is {rate:g}, but an rx_rate tag says {tagged:g}")
        self.outputs = [Port("out", dtype, shape=self._data.shape[1:], sample_rate=rate or tagged)]

    def reset(self) -> None:
        self._laps = self._data[:0]

    def work(self, steps: int) -> Array:
        period = len(self._data)
        laps, start = divmod(self.position, period or 1)
        items = self._data[start : start + steps]
        if self.length is None and period < steps:
            # Short data is laid out many times over, once, so that each chunk is only a view.
            if len(self._laps) < period + steps:
                self._laps = np.resize(self._data, (period + steps, *self._data.shape[1:]))
            items = self._laps[start : start + steps]
        elif self.length is not None and start + steps >= period:
            self.finish()
        for lap in range(math.ceil((start + len(items)) / period) if self._tags else 0):
            window = np.array([start, start + len(items)]) - lap * period
            for offset, key, value in self._tags[slice(*self._tag_offsets.searchsorted(window))]:
                self.add_tag((laps + lap) * period + offset, key, value)
        return as_items(items, self.outputs[0], "the data", ParameterError)


class NullSource(KernelBlock):
    """Streams zeros for ever.

    >>> NullSource(np.int16)(3)
    array([0, 0, 0], dtype=int16)
    """

    inputs = ()
    _same_every_step = True

    def __init__(self, dtype: DTypeLike = np.complex64) -> None:
        self.outputs = [Port("out", dtype)]

    @kernel
    def kernel(position: int, out: Array) -> None:
        for n in range(len(out)):
            out[n] = 0
