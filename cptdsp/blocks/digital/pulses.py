"""Root-raised-cosine pulse shaping, and its matched filter."""

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import real, whole
from ..filters.fir import MOST_RATE_CHANGE, MOST_TAPS, FIRFilter


def root_raised_cosine(
    samples_per_symbol: float, *, rolloff: float = 0.35, span: int = 12
) -> Array:
    """Return the taps of a root-raised-cosine pulse, symmetric and of unit energy.

    With t in symbols and β the roll-off, the pulse is proportional to

        (sin(π t (1 − β)) + 4 β t cos(π t (1 + β))) / (π t (1 − (4 β t)²)).

    Args:
        samples_per_symbol: at least 1; it need not be whole.
        rolloff: from 0 to 1. The signal takes up (1 + rolloff) times the symbol rate.
        span: the length in symbols; there are round(span · samples_per_symbol) + 1 taps.
            A smaller roll-off needs a longer span to keep symbols from leaking into each other.

    >>> root_raised_cosine(2, rolloff=0.5, span=2).round(3)
    array([-0.075,  0.411,  0.807,  0.411, -0.075])
    """
    samples_per_symbol = real("samples_per_symbol", samples_per_symbol, at_least=1)
    rolloff = real("rolloff", rolloff, at_least=0, at_most=1)
    span = whole("span", span, 1, MOST_TAPS)
    if span * samples_per_symbol > MOST_TAPS - 1:
        raise ParameterError(
            f"a pulse of {span} symbols at {samples_per_symbol:g} samples each has more than "
            f"{MOST_TAPS} taps; shorten the span or decimate first"
        )
    last = round(span * samples_per_symbol)
    t = np.abs(np.arange(last + 1) - last / 2) / samples_per_symbol
    # The same formula as a sum of sincs, which never divides by zero.
    taps = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * (
        np.cos(np.pi * (t + 0.25)) * np.sinc(rolloff * t + 0.25)
        + np.cos(np.pi * (t - 0.25)) * np.sinc(rolloff * t - 0.25)
    )
    return taps / np.linalg.norm(taps)


class PulseShaper(FIRFilter):
    """Turn symbols into a band-limited waveform of root-raised-cosine pulses.

        y[m] = Σ x[n] · g[m − n·samples_per_symbol]

    The pulse g is `root_raised_cosine`, which explains `rolloff` and `span`. It has unit energy,
    so the waveform's power is the symbols' over `samples_per_symbol`. A pulse peaks `span` / 2
    symbols late, and `span` zero symbols at the end let the last one out. See also `FIRFilter`.

    Ports: `in` takes one symbol for every `samples_per_symbol` samples that `out` gives.

    >>> len(PulseShaper(4)([1, -1, 1j]))
    12
    """

    def __init__(
        self,
        samples_per_symbol: int,
        *,
        rolloff: float = 0.35,
        span: int = 12,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        up = whole("PulseShaper samples_per_symbol", samples_per_symbol, 1, MOST_RATE_CHANGE)
        taps = root_raised_cosine(up, rolloff=rolloff, span=span)
        super().__init__(taps, interpolation=up, dtype=dtype)


class MatchedFilter(FIRFilter):
    """Filter a waveform with the root-raised-cosine pulse that shaped it.

        y[m] = Σ x[n] · g[m·decimation − n]

    The pulse g is `root_raised_cosine`, which explains the arguments. After a `PulseShaper` of
    the same pulse, the symbols come back at their own amplitude, `span` symbols late, and white
    noise keeps its power. `decimation=samples_per_symbol` keeps just the symbols, if the
    timing is already right. See also `FIRFilter`.

    Ports: `in` takes `decimation` samples for each that `out` gives.

    >>> waveform = PulseShaper(4, dtype=np.float32)([1, -1, 3] + [0] * 12)
    >>> MatchedFilter(4, decimation=4, dtype=np.float32)(waveform)[12:].round(2)
    array([ 1., -1.,  3.], dtype=float32)
    """

    def __init__(
        self,
        samples_per_symbol: float,
        *,
        rolloff: float = 0.35,
        span: int = 12,
        decimation: int = 1,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        taps = root_raised_cosine(samples_per_symbol, rolloff=rolloff, span=span)
        super().__init__(taps, decimation=decimation, dtype=dtype)
