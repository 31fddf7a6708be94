"""All the channels of a wide stream at once."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...runtime.arrays import Array, read_only
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.simd import fma, load, load_exactly, store_exactly
from ...runtime.model.compiled import Arguments
from ...runtime.model.parameters import real, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag, finite
from .._mixing import with_edges_moved
from .._samples import cycles_per_sample, floats_per_sample
from ._fourier import Fourier
from ._lanes import LANES, spread
from .bands import Designed, Edges
from .fir import MOST_RATE_CHANGE, Plan


class Channelizer(Designed):
    """Split a stream into `count` evenly spaced channels, by a polyphase filter and one FFT.

        y_c[m] = Σ taps[k] · x[n] · exp(−j·2π·c·n / count),    n = m·decimation − k

    So channel c is what `Tuner(c / count · sample_rate, bandwidth)` gives, and all of them
    together cost little more than one. They are in the FFT's order: channel 0 lies at the
    stream's centre, and channel −1, the last, just under it. `LowPass` explains the filter.

    Ports: `in` takes `decimation` samples, float32 or complex64, a step. `out` gives a complex64
    vector of all channels, with no `rx_freq`. With `channels`, `out0`, `out1`, … give a stream
    for each in the list instead, whose `rx_freq` is that channel's own.

    Args:
        count: from 2 to 4096.
        channels: the numbers of those that are wanted as streams.
        bandwidth: of each, between the points of half gain; by default their spacing. It is in Hz
            if the stream has a rate, and otherwise in cycles a sample.
        decimation: by default `count`. Half of that keeps a channel's edges free of aliases.
        transition: by default a fifth of `bandwidth`.

    >>> tone = np.exp(2j * np.pi * np.arange(400) / 4)
    >>> abs(Channelizer(4)(tone)[-1]).round(2)
    array([0., 1., 0., 0.], dtype=float32)
    """

    def __init__(
        self,
        count: int,
        *,
        channels: Iterable[int] | None = None,
        bandwidth: float | None = None,
        decimation: int | None = None,
        transition: float | None = None,
        attenuation_db: float = 60,
        sample_rate: float | None = None,
    ) -> None:
        count = self._count = whole("Channelizer count", count, 2, MOST_RATE_CHANGE)
        self._channels = _checked_channels(channels, count)
        self._bandwidth = (
            None if bandwidth is None else real("Channelizer bandwidth", bandwidth, above=0)
        )
        self._fourier = Fourier(count)
        step = count if decimation is None else decimation
        super().__init__(transition, attenuation_db, step, sample_rate)
        streams = [Port(f"out{index}") for index in range(len(self._channels))]
        self.outputs = streams or [Port("out", shape=(count,))]

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        if self._bandwidth is None:
            return 0, 0.5 / self._count, True
        return 0, cycles_per_sample(self, "bandwidth / 2", self._bandwidth / 2), True

    def _make_plan(self, taps: Array) -> Plan:
        # A row for each `count` samples, oldest first, and in it a weight for each float.
        rows = np.pad(taps, (0, -len(taps) % self._count))[::-1].reshape(-1, self._count)
        weights = np.repeat(rows, floats_per_sample(np.dtype(self.inputs[0].dtype)), axis=1)
        padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % LANES))).astype(np.float32)
        return Plan("channelizer", (padded,), rows.size - 1)

    def arguments(self) -> Arguments:
        rate = self.inputs[0].sample_rate
        for tag in self.input_tags[0]:
            if tag.key == "rx_freq" and finite(tag.value) is not None and rate:
                for output, cycles in enumerate(np.fft.fftfreq(self._count)[self._channels]):
                    centre = float(tag.value + cycles * rate)
                    self.add_tag(tag.offset // self._decimation, "rx_freq", centre, output)
        return super().arguments()

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        kept = None if tag.key == "rx_freq" else super().move_tag(tag, moved)
        return kept and with_edges_moved(kept, None)

    @property
    def kernel(self) -> Any:
        return functools.partial(_split, self._fourier, self._decimation, self._channels)


def _split(
    fourier: Fourier,
    decimation: int,
    channels: list[int],
    position: int,
    weights: Array,
    x: Array,
    *outputs: Array,
) -> None:
    folded = np.empty((len(outputs[0]), fourier.size), x.dtype)
    _fold(
        position, weights, decimation, x.itemsize // 4, x.view(np.float32), folded.view(np.float32)
    )
    spectra = np.empty(folded.shape, np.complex64) if channels else outputs[0]
    fourier.kernel(position, *fourier.arguments, read_only(folded.ravel()), spectra)
    for channel, output in zip(channels, outputs, strict=False):
        output[:] = spectra[:, channel]


@kernel
def _fold(position: int, weights: Array, decimation: int, width: int, x: Array, y: Array) -> None:
    """Weigh each step's samples, and add up those whose numbers are equal modulo the count."""
    (rows, padded), floats = weights.shape, y.shape[1]
    sums, step = np.empty((4, padded), np.float32), decimation * width
    # Four steps at a time share the loads of the weights. Past the end, `load` gives zeros.
    for four in range(0, len(y), 4):
        for i in range(0, floats, LANES):
            s0 = s1 = s2 = s3 = spread(0)
            for row in range(rows):
                w, at = (
                    load_exactly(weights, row * padded + i, LANES),
                    four * step + row * floats + i,
                )
                s0 = fma(w, load(x, at, LANES), s0)
                s1 = fma(w, load(x, at + step, LANES), s1)
                s2 = fma(w, load(x, at + 2 * step, LANES), s2)
                s3 = fma(w, load(x, at + 3 * step, LANES), s3)
            for index, total in enumerate((s0, s1, s2, s3)):
                store_exactly(sums, index * padded + i, LANES, total)
        for m in range(four, min(four + 4, len(y))):
            # The oldest sample's number is one more than the newest one's, modulo the count.
            first = ((position + m) * step + width) % floats
            source, target = sums[m - four], y[m]
            for i in range(floats - first):
                target[np.uintp(first + i)] = source[i]
            for i in range(first):
                target[i] = source[np.uintp(floats - first + i)]


def _checked_channels(channels: Iterable[int] | None, count: int) -> list[int]:
    if channels is None:
        return []
    if not isinstance(channels, Iterable) or not (listed := list(channels)):
        raise ParameterError(f"Channelizer channels must be a list such as [0, -1], not {channels}")
    return [whole("each Channelizer channel", each, -count, count - 1) for each in listed]
