"""One channel out of a wide stream."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.views import to_read, to_write
from ...runtime.model.compiled import Arguments
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._mixing import Mixer, Oscillator, mix
from .._samples import cycles_per_sample
from ._fir_direct import Polyphase, filter_tile, polyphase, scratch_for
from .bands import Designed, Edge, Edges
from .fir import Plan


class Tuner(Designed):
    """Move the channel at `offset` to 0 Hz, filter it, and decimate, all in one pass.

        y[m] = Σ taps[k] · x[n] · exp(−j·2π·offset·n / sample_rate),    n = m·decimation − k

    The taps are those of `LowPass(bandwidth / 2)`, which explains the other arguments. The
    output is complex. Of a real stream it holds the positive frequencies, so a cosine comes out
    at half its amplitude.

    `offset` and `bandwidth` may be changed during a run, and a retuned signal's phase carries on
    with no jump. `rx_freq` tags are corrected to the channel's centre, and retuning adds one.

    Ports: `in` takes `decimation` samples, float32 or complex64, for each that `out` gives.

    Args:
        offset: the channel's centre, counted from the stream's. It is in Hz if the stream has a
            rate, and otherwise in cycles a sample.
        bandwidth: the channel's whole width, between the points of half gain. It may be up to
            the output's rate.
        transition: by default a fifth of `bandwidth`, which leaves 0.8 of that flat.

    >>> station = np.exp(2j * np.pi * 300e3 / 2e6 * np.arange(2000))
    >>> y = Tuner(300e3, 200e3, decimation=8, sample_rate=2e6)(station)
    >>> len(y), round(float(y[-1].real), 2)
    (250, 1.0)
    """

    offset = Edge(float, "Hz")
    bandwidth = Edge(float, "Hz", above=0)

    def __init__(
        self,
        offset: float,
        bandwidth: float,
        *,
        decimation: int = 1,
        transition: float | None = None,
        attenuation_db: float = 60,
        sample_rate: float | None = None,
    ) -> None:
        self.offset, self.bandwidth = offset, bandwidth
        super().__init__(transition, attenuation_db, decimation, sample_rate)
        self.outputs = (Port("out"),)

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        cycles_per_sample(self, "offset", edges["offset"])
        return 0, cycles_per_sample(self, "bandwidth / 2", edges["bandwidth"] / 2), True

    def _make_plan(self, taps: Array) -> Plan:
        self._middle = len(taps) // 2
        plan = polyphase(taps, 1, self._decimation, 2)
        return Plan("tuner", (tuple(plan),), plan.reach * plan.down)

    def reset(self) -> None:
        super().reset()
        self._mixer = Mixer()

    def arguments(self) -> Arguments:
        filtering, offset = super().arguments(), self.offset
        # The next output stands for the sample in the filter's middle, so the phases meet there.
        middle = self.position * self._decimation - self._middle
        cycles = -cycles_per_sample(self, "offset", offset)
        oscillator = self._mixer.tune(cycles, middle if self.position else 0)
        hertz = -offset if self.inputs[0].sample_rate or not offset else None
        self._mixer.announce(self, hertz)
        return oscillator, *filtering

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        kept = super().move_tag(tag, moved)
        return kept and self._mixer.shifted(kept)

    @kernel
    def kernel(position: int, oscillator: Oscillator, plan: Polyphase, x: Array, y: Array) -> None:
        _, _, _, down, _, reach, tile = plan
        width = y.itemsize // 4
        samples, sums = np.asarray(x, np.complex64), to_write(y, np.float32)
        mixed, scratch = np.empty((reach + tile) * down, np.complex64), scratch_for(plan, width)
        for start in range(0, len(y), tile):
            count = min(tile, len(y) - start)
            part = mixed[: (reach + count) * down]
            mix((position + start - reach) * down, oscillator, samples[start * down :], part)
            filter_tile(
                plan, width, to_read(part, np.float32), scratch, sums[width * start :], count
            )
