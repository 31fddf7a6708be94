"""Finding a known word in a stream of bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.block import Block
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import SPAN
from .bits import check_bits

_LONGEST_WORD = 4096
# Places whose counts stay in the level 1 cache while the word's bits go by.
_BATCH = 2048


@kernel
def _differences(bits: Array, word: Array) -> Array:
    """Return the number of bits that differ from the word, wherever it fits."""
    counts = np.zeros(max(len(bits) - len(word) + 1, 0), np.int16)
    for first in range(0, len(counts), _BATCH):
        batch = counts[first : first + _BATCH]
        for k in range(len(word)):
            facing, bit = bits[first + k :], word[k]
            for n in range(len(batch)):
                batch[n] += facing[n] ^ bit
    return counts


def _as_bits(word: Any) -> Array:
    if isinstance(word, bytes | bytearray):
        bits = np.unpackbits(np.frombuffer(word, np.uint8))
    elif isinstance(word, str):
        bits = np.array(["01".find(digit) for digit in word if digit not in " _"])
    else:
        bits = np.array(word, object)
    if bits.ndim != 1 or not 1 <= len(bits) <= _LONGEST_WORD or not all(b in (0, 1) for b in bits):
        raise ParameterError(
            f"a sync word is 1 to {_LONGEST_WORD} bits, such as '0110', [0, 1, 1, 0] or "
            f"bytes.fromhex('1ACFFC1D'), not {word!r:.60}"
        )
    return bits.astype(np.uint8)


class SyncWordFinder(Block):
    """Passes bits through, and tags the first one after each copy of a known word.

    The bits are uint8, or soft ones as float32, of which the signs count. The tag is `sync_word`,
    and its value is a dict of `errors` and `inverted`.

    >>> from cptdsp.testing import run_block
    >>> run_block(SyncWordFinder("1110"), [0, 1, 1, 1, 0, 1, 0]).tags
    [Tag(offset=5, key='sync_word', value={'errors': 0, 'inverted': False})]

    Args:
        word: a string of 0 and 1, a row of bits, or `bytes`, high bit first.
        errors: how many bits may be wrong. Random bits imitate a word of L bits once in
            2^L / Σ C(L, k) places, with k from 0 to `errors`.
        either_polarity: also find the word upside down, as a BPSK receiver may give it. The bits
            after such a word are turned the right way up, until an upright one comes.
        frame_length: also put an `annotation` over this many bits after the word, for a
            `FrameSink` or a `CheckCRC`. The next word is then looked for only after them.
    """

    inputs: Sequence[Port] = (Port("in", None),)
    outputs: Sequence[Port] = (Port("out", None),)
    _takes = (np.uint8, np.float32)

    def __init__(
        self,
        word: str | bytes | ArrayLike,
        *,
        errors: int = 0,
        either_polarity: bool = False,
        frame_length: int | None = None,
    ) -> None:
        self._word, self._either = _as_bits(word), bool(either_polarity)
        # With more, any bits would match.
        most = len(self._word) // (2 if self._either else 1) - 1
        self._errors = whole("SyncWordFinder errors", errors, 0, max(most, 0))
        self._frame = 0 if frame_length is None else whole("frame_length", frame_length, 1)

    def reset(self) -> None:
        self._earlier = np.empty(0, np.uint8)
        self._inverted = False
        self._free_from = 0

    def work(self, x: Array) -> Array:
        is_soft = x.dtype.kind == "f"
        if not is_soft:
            check_bits(x)
        inverted, turns = self._inverted, self._find((x > 0).view(np.uint8) if is_soft else x)
        if not (inverted or turns):
            return x
        y, edges = x.copy(), [0] * inverted + turns + [len(x)]
        for start, end in zip(edges[::2], edges[1::2], strict=False):
            y[start:end] = -x[start:end] if is_soft else x[start:end] ^ 1
        return y

    def _find(self, new: Array) -> list[int]:
        """Tag the words that end in this chunk; return where in it the polarity changes."""
        bits, length = np.concatenate([self._earlier, new]), len(self._word)
        first = self.position - len(self._earlier)
        self._earlier = bits[max(len(bits) - length + 1, 0) :].copy()
        counts, turns = _differences(bits, self._word), []
        errors = np.minimum(counts, length - counts) if self._either else counts
        for place in np.flatnonzero(errors <= self._errors).tolist():
            if first + place < self._free_from:
                continue
            after, inverted = first + place + length, bool(errors[place] != counts[place])
            self.add_tag(after, "sync_word", {"errors": int(errors[place]), "inverted": inverted})
            if self._frame:
                self.add_tag(after, "annotation", {SPAN: self._frame})
                self._free_from = after + self._frame
            if inverted != self._inverted:
                self._inverted = inverted
                turns.append(after - self.position)
        return turns
