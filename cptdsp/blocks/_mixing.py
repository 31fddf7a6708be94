"""The complex oscillator of a block that moves its stream in frequency, and what that does to tags.

The phase is counted in 64-bit fractions of a turn, so rounding does not build up in a long run.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..runtime.arrays import Array
from ..runtime.kernels.jit import inline
from ..runtime.kernels.simd import load, store
from ..runtime.model.block import Block
from ..runtime.model.tags import Tag, finite

_TURN = 2**64
# The samples between exact phasors; those within come from a table.
_RUN = 256
_LANES = 16
_EDGES = ("core:freq_lower_edge", "core:freq_upper_edge")

# The sample from which a frequency holds, the phase there, its step, and one run's phasors.
Oscillator = tuple[int, np.uint64, np.uint64, Array]


def fixed_point(turns: float) -> int:
    return round(math.remainder(turns, 1) * _TURN) % _TURN


class Mixer:
    """One run's oscillator, and the radio frequency at which its input is centred."""

    def __init__(self, first_phase: int = 0) -> None:
        self._cycles = math.nan
        self._since, self._phase, self._step = 0, first_phase, 0
        self._hertz: float | None = None
        self._centre: float | None = None

    def tune(self, cycles: float, sample: int) -> Oscillator:
        """Return the oscillator for `mix`. If its frequency is new, the phases meet at `sample`."""
        if cycles != self._cycles:
            self._phase = (self._phase + (sample - self._since) * self._step) % _TURN
            self._cycles, self._since, self._step = cycles, sample, fixed_point(cycles)
            self._table = np.exp(2j * np.pi * cycles * np.arange(_RUN)).astype(np.complex64)
        return self._since, np.uint64(self._phase), np.uint64(self._step), self._table

    def announce(self, block: Block, hertz: float | None) -> None:
        """Note the shift, or None if it is not known in Hz, and tag the block's new centre."""
        if hertz == self._hertz:
            return
        self._hertz = hertz
        arriving = any(
            tag.key == "rx_freq" and tag.offset // port._room == block.position
            for port, tags in zip(block.inputs, block.input_tags, strict=False)
            for tag in tags
        )
        if self._centre is not None and hertz is not None and not arriving:
            block.add_tag(block.position, "rx_freq", self._centre - hertz)

    def shifted(self, tag: Tag) -> Tag | None:
        """Return a tag as it reads after the shift."""
        if tag.key == "rx_freq":
            self._centre = finite(tag.value)
            if self._centre is None:
                return tag
            return None if self._hertz is None else tag._replace(value=tag.value - self._hertz)
        # With no centre frequency, an annotation's edges are counted from 0 Hz, and so move.
        return with_edges_moved(tag, self._hertz) if self._centre is None else tag


def with_edges_moved(tag: Tag, hertz: float | None) -> Tag:
    """Move the frequencies of a tag that is an annotation, or with None leave them out."""
    if tag.key != "annotation" or not isinstance(tag.value, Mapping):
        return tag
    edges = {key: finite(tag.value.get(key)) for key in _EDGES}
    kept = {key: value for key, value in tag.value.items() if edges.get(key) is None}
    if hertz is not None:
        kept |= {key: edge + hertz for key, edge in edges.items() if edge is not None}
    return tag._replace(value=kept)


@inline
def mix(position: int, oscillator: Oscillator, x: Array | np.complex64, y: Array) -> None:
    """Multiply samples, or one constant, by the oscillator."""
    since, phase, step, table = oscillator
    for start in range(-((position - since) % _RUN), len(y), _RUN):
        angle = (phase + np.uint64(position - since + start) * step) * (2 * np.pi / 2.0**64)
        phasor = np.complex64(complex(math.cos(angle), math.sin(angle)))
        # A vector that reaches into the next run is overwritten by it.
        for n in range(max(start, 0), min(start + _RUN, len(y)), _LANES):
            store(y, n, load(x, n, _LANES) * (load(table, n - start, _LANES) * phasor))
