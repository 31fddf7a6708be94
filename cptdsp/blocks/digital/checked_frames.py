"""Blocks that put a CRC on frames, and check it."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import span_of
from ..bursts._backlog import Backlog
from ..bursts.frames import START, Deframer
from .bits import BitBlock, check_bits
from .crc import CRC, write_check

_LONGEST = 1 << 24


def _as_crc(crc: CRC | str) -> CRC:
    if not isinstance(crc, CRC | str):
        raise ParameterError(f"crc must be a name such as 'CRC-32', or a CRC, not {crc!r:.40}")
    return CRC(crc) if isinstance(crc, str) else crc


class AppendCRC(BitBlock):
    """Puts a check after every `length` bytes or bits. For frames that vary, use `CRC.append`.

    >>> AppendCRC("CRC-16/XMODEM", 9)(list(b"123456789"))[-3:].tobytes().hex(" ")
    '39 31 c3'

    Args:
        crc: a name, such as "CRC-32" or "CRC-16/X-25", or a `CRC` of any parameters.
        length: the items of data in a frame.
        bits: whether the items are bits, in the order in which they are sent.
    """

    def __init__(self, crc: CRC | str, length: int, *, bits: bool = False) -> None:
        self._crc, self._bits = _as_crc(crc), bool(bits)
        self._length = whole("AppendCRC length", length, 1, _LONGEST)
        self._total = self._length + self._crc._length(self._bits)
        self.inputs = (Port("in", np.uint8, items=self._length),)
        self.outputs = (Port("out", np.uint8, items=self._total),)

    def arguments(self) -> Arguments:
        return self._crc._division(self._bits), self._bits, self._length, self._total

    @kernel
    def kernel(
        position: int, division: Any, bits: bool, length: int, total: int, x: Array, y: Array
    ) -> None:
        if bits:
            check_bits(x)
        for k in range(len(x) // length):
            data, frame = x[k * length : (k + 1) * length], y[k * total : (k + 1) * total]
            for n in range(length):
                frame[n] = data[n]
            write_check(division, data, frame[length:])


class CheckCRC(Deframer):
    """Passes the data of the frames whose check is right, and counts the others.

    The data comes out back to back, each frame's under an `annotation`, for a `FrameSink`. Its
    field `cptdsp:start` says where the frame began. The input's other tags end here.

    >>> check = CheckCRC("CRC-8", 2)
    >>> frames = AppendCRC("CRC-8", 2)([1, 2, 3, 4])
    >>> frames[0] ^= 1
    >>> check(frames), check.passed, check.failed
    (array([3, 4], dtype=uint8), 1, 1)

    Args:
        crc: as for `AppendCRC`.
        length: the items of data in a frame, less the check, if frames come back to back. By
            default a frame, with its check, is whatever lies under an `annotation`, such as a
            `SyncWordFinder`'s. One that the stream's end cuts off fails.
        bits: whether the items are bits, in the order in which they are sent. That is low bit
            first for the bytes of a reflected CRC, such as CRC-32.

    Attributes:
        passed, failed: the frames so far.
    """

    passed = failed = 0

    def __init__(self, crc: CRC | str, length: int | None = None, *, bits: bool = False) -> None:
        self._crc, self._bits = _as_crc(crc), bool(bits)
        self._trailer, self._total = self._crc._length(self._bits), 0
        if length is not None:
            self._total = whole("CheckCRC length", length, 1, _LONGEST) + self._trailer
        self.inputs = (Port("in", np.uint8, items=self._total or 1),)

    def reset(self) -> None:
        self.passed = self.failed = 0
        self._backlog = Backlog(self.inputs[0])
        # Each frame's start, end and fields.
        self._waiting: deque[tuple[int, int, dict[str, Any]]] = deque()

    def frames(self, *inputs: Array) -> Iterator[tuple[Array, dict[str, Any]]]:
        backlog, waiting, before = self._backlog, self._waiting, self._backlog.end
        backlog.append(*inputs)
        if total := self._total:
            waiting += [(start, start + total, {}) for start in range(before, backlog.end, total)]
        else:
            spans = ((tag, span_of(tag)) for tag in self.input_tags[0])
            waiting += [(t.offset, t.offset + n, t.value) for t, n in spans if n is not None]
        # An empty call is the last. Whole frames may be waiting behind one that never ends.
        while waiting and (waiting[0][1] <= backlog.end or before == backlog.end):
            start, end, fields = waiting.popleft()
            frame = backlog.between(start, end)
            if len(frame) == end - start and self._crc.check(frame, bits=self._bits):
                self.passed += 1
                yield frame[: -self._trailer], {START: start, **fields}
            else:
                self.failed += 1
        backlog.forget(waiting[0][0] if waiting else backlog.end)

    def flush(self) -> Array:
        return self.work(self.inputs[0].empty())
