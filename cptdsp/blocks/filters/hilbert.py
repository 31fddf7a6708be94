"""From a real signal to its analytic one."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import kernel
from ...runtime.model.parameters import real
from ...runtime.model.ports import Port
from .._samples import cycles_per_sample
from ._fir_direct import order_terms, weighted_sum
from .bands import Designed, Edges
from .fir import Plan

# In cycles a sample.
_LOWEST = 0.01


class Hilbert(Designed):
    """Make the analytic signal of a real one: its positive frequencies alone, at full amplitude.

        y[n] = x[n − delay] + j · Σ taps[k] · x[n − k]

    The taps are 2 / (π·m) at each odd distance m from their middle, under a Kaiser window. So a
    cosine becomes a phasor, `Magnitude` after it gives the envelope, and `Imag` the Hilbert
    transform itself. It is `scipy.signal.hilbert`, `delay` samples late; tags keep their instant.

    Ports: `in`, float32, and `out`, complex64, one to one.

    Args:
        lowest: the lowest frequency that must come out right, and as far under half the rate
            lies the highest. It is in Hz if the stream has a rate, and otherwise in cycles a
            sample; by default a hundredth of the rate. A lower one costs more taps.
        attenuation_db: of each frequency's negative image, from 20 to 120.
        sample_rate: in Hz, for a stream that states none.

    >>> abs(Hilbert()(3 * np.cos(np.arange(400))))[-3:].round(1)
    array([3., 3., 3.], dtype=float32)
    """

    _takes = (np.float32,)

    def __init__(
        self,
        lowest: float | None = None,
        *,
        attenuation_db: float = 60,
        sample_rate: float | None = None,
    ) -> None:
        self._lowest = None if lowest is None else real("Hilbert lowest", lowest, above=0)
        super().__init__(None, attenuation_db, 1, sample_rate)
        self.outputs = (Port("out"),)

    @property
    def taps(self) -> Array:
        """The taps. For `lowest` in Hz the rate must be known: state it, or ask after a run."""
        taps: Array = 2 * self._present_taps().imag
        taps[len(taps) // 2 % 2 :: 2] = 0
        return taps

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        return 0, 0.5, False

    def _transition_for(self, width: float, gap: float) -> float:
        lowest = cycles_per_sample(self, "lowest", self._lowest) if self._lowest else _LOWEST
        if lowest >= 0.25:
            raise ParameterError(
                f"Hilbert lowest of {self._shown(lowest)} must be under a quarter of the rate"
            )
        return 2 * lowest

    def _make_plan(self, taps: Array) -> Plan:
        used = np.flatnonzero(weights := self.taps)
        return Plan("hilbert", order_terms(len(taps) - 1 - used, weights[used]), len(taps) - 1)

    @kernel
    def kernel(
        position: int, offsets: Array, weights: Array, in_fours: int, x: Array, y: Array
    ) -> None:
        turned, delayed = np.empty(len(y), np.float32), x[(len(x) - len(y)) // 2 :]
        weighted_sum(offsets, weights, in_fours, x, turned)
        for n in range(len(y)):
            y[n] = complex(delayed[n], turned[n])
