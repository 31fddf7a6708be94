"""A source of one complex tone."""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.model.block import Source
from ..runtime.model.parameters import Parameter
from .frontend import FrequencyShift


class ToneSource(Source, FrequencyShift):
    """Streams y[n] = amplitude · exp(j·(2π·frequency·n / sample_rate + phase)) for ever.

    The frequency and amplitude may be changed during a run; the phase carries on with no jump.

    >>> np.angle(ToneSource(1e3, sample_rate=8e3)(3), deg=True).round()
    array([ 0., 45., 90.], dtype=float32)

    Args:
        frequency: in Hz, within ± the sample rate.
        sample_rate: in Hz. With the default of 1, `frequency` is in cycles per sample.
        phase_deg: the phase at the first sample.
    """

    amplitude = Parameter(float, at_least=0)

    def __init__(
        self,
        frequency: float,
        *,
        sample_rate: float = 1.0,
        amplitude: float = 1.0,
        phase_deg: float = 0,
    ) -> None:
        super().__init__(frequency, sample_rate=sample_rate, phase_deg=phase_deg)
        self.amplitude = amplitude

    def work(self, steps: int) -> Array:  # type: ignore[override]
        return super().work(np.full(steps, self.amplitude, np.complex64))

    def _move_tags(self, cycles: float) -> None:
        """There is no input, so there are no tags to move."""
