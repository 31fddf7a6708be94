"""Captures with a channel for each antenna."""

import numbers

import numpy as np

from ...runtime.arrays import Array
from ...runtime.model.block import Block
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag


class PairedChannels(Block):
    """Takes 2M real channels, as a WAV file has them, for the I and Q of M antennas."""

    def __init__(self, antennas: int) -> None:
        self.inputs = (Port("in", np.float32, shape=(2 * antennas,)),)
        self.outputs = (Port("out", shape=(antennas,)),)

    def work(self, x: Array) -> Array:
        return np.ascontiguousarray(x).view(np.complex64)


class Interleaved(Block):
    """Gives the channels' samples in turn. A gap is then that many times as long."""

    def __init__(self, antennas: int) -> None:
        self.inputs, self.outputs = (Port("in", shape=(antennas,)),), (Port("out", items=antennas),)
        self._antennas = antennas

    def work(self, x: Array) -> Array:
        return x.ravel()

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        if tag.key == "gap" and isinstance(tag.value, numbers.Integral):
            return moved._replace(value=int(tag.value) * self._antennas)
        return moved


class BurstAfterBurst(Block):
    """Reorders each slot of interleaved channels into one antenna's burst after another's."""

    def __init__(self, antennas: int, symbols: int) -> None:
        self.inputs = (Port("in", items=antennas * symbols),)
        self.outputs = (Port("out", items=antennas * symbols),)
        self._slot = symbols, antennas

    def work(self, x: Array) -> Array:
        return x.reshape(-1, *self._slot).swapaxes(1, 2).ravel()
