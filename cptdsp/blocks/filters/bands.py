"""Filters that are given by their edges, and design their own taps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.model.parameters import Parameter, real, whole
from ...runtime.model.ports import Port
from ...runtime.model.tags import Tag
from .._samples import checked_rate, cycles_per_sample
from ._design import Band, design
from .fir import MOST_RATE_CHANGE, MOST_TAPS, Convolution

Edges = Mapping[str, float]

# The default transition, as a share of the passband's width, both sides of 0 Hz counted.
_TRANSITION = 0.2


class Edge(Parameter[float]):
    """A frequency that is refused, and leaves the old one, if no filter can be made with it."""

    def __set__(self, block: Any, value: float) -> None:
        value = self.check(f"{type(block).__name__} {self._name}", value)
        if block._planned_taps is not None or block.inputs[0].sample_rate:
            block._checked_band({**vars(block), self._name: value})
        super().__set__(block, value)


class Designed(Convolution):
    """A filter that is designed anew whenever its edges or its stream's rate change."""

    _takes: tuple[type, ...] = (np.float32, np.complex64)

    def __init__(
        self,
        transition: float | None,
        attenuation_db: float,
        decimation: int,
        sample_rate: float | None,
    ) -> None:
        name = type(self).__name__
        self._transition = (
            None if transition is None else real(f"{name} transition", transition, above=0)
        )
        self._attenuation_db = real(
            f"{name} attenuation_db", attenuation_db, at_least=20, at_most=120
        )
        self._decimation = whole(f"{name} decimation", decimation, 1, MOST_RATE_CHANGE)
        rate = checked_rate(name, sample_rate)
        self.inputs = (Port("in", None, items=self._decimation, sample_rate=rate),)
        self.outputs = (Port("out", None),)
        if rate:
            self._checked_band(vars(self))

    @property
    def taps(self) -> Array:
        """The taps. For edges in Hz the rate must be known: state it, or ask after a run."""
        return self._present_taps().copy()

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        if tag.key == "rx_freq":
            low, high, _ = self._band(vars(self))
            # A band that decimation folds is no longer where the centre frequency would put it.
            if max(-low, high) * self._decimation > 0.5 + 1e-9:
                return None
        return super().move_tag(tag, moved)

    def _present_taps(self) -> Array:
        return design(self._checked_band(vars(self)))

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        """Return the passband in cycles a sample, and whether its mirror image passes too."""
        raise NotImplementedError

    def _checked_band(self, edges: Edges) -> Band:
        low, high, mirrored = self._band(edges)
        name, show = type(self).__name__, self._shown
        about_an_end = mirrored and (low == 0 or high == 0.5)
        width = (high - low) * (2 if about_an_end else 1)
        gaps = [2 * low, 1 - 2 * high] if mirrored else [1 - width]
        gap = min((each for each in gaps if each), default=0)
        if not (width > 0 and gap > 0):
            raise ParameterError(
                f"{name} from {show(low)} to {show(high)} would pass "
                + ("everything; leave it out" if width > 0 else "nothing")
            )
        is_real = self.outputs[0].dtype == np.float32
        taken = 2 * (high - low) if mirrored and (about_an_end or is_real) else width
        if taken * self._decimation > 1 + 1e-9:
            raise ParameterError(
                f"{name} passes a band {show(taken)} wide, negative frequencies counted, which "
                f"would alias at a decimation of {self._decimation}; narrow it, or decimate by "
                f"at most {int(1 / taken + 1e-9)}"
            )
        transition = self._transition_for(width, gap)
        if transition > min(width, gap) * (1 + 1e-9):
            raise ParameterError(
                f"{name} transition of {show(transition)} leaves no "
                f"{'passband' if width < gap else 'stopband'}; the most is {show(min(width, gap))}"
            )
        band = Band(low, high, transition, self._attenuation_db, mirrored)
        if band.length > MOST_TAPS / 4:
            rate = self.inputs[0].sample_rate
            raise ParameterError(
                f"{name} would need {band.length:.3g} taps for a transition of {show(transition)}; "
                "widen that, or decimate first"
                + (f". Frequencies are in Hz, as the stream is at {rate:g} Hz" if rate else "")
            )
        return band

    def _transition_for(self, width: float, gap: float) -> float:
        """Return the transition in cycles a sample, given the pass and the narrowest stop band."""
        if self._transition is None:
            return min(_TRANSITION * width, gap / 2)
        return cycles_per_sample(self, "transition", self._transition)

    def _shown(self, cycles: float) -> str:
        rate = self.inputs[0].sample_rate
        return f"{cycles * rate:g} Hz" if rate else f"{cycles:g} cycles a sample"


class LowPass(Designed):
    """Keep the frequencies within ±`cutoff`, and drop samples if asked.

        y[m] = Σ taps[k] · x[m·decimation − k]

    The gain is 1 up to cutoff − transition / 2, a half at `cutoff`, and 0 from cutoff +
    transition / 2 on, to within `attenuation_db`. The taps are `scipy.signal.firwin`'s with a
    Kaiser window, and run as in `FIRFilter`. The phase is linear: tags keep their instant, and
    the signal lags them by `delay`.

    `cutoff` may be changed during a run. If the filter then grows, samples from before the old
    one's reach count as zeros; state `transition` to keep its length, and so its delay, steady.

    Ports: `in` takes `decimation` samples for each that `out` gives; float32 or complex64.

    Args:
        cutoff: in Hz if the stream has a rate, and otherwise in cycles a sample. It may be up
            to half the output's rate.
        transition: in the same unit; by default 0.4 of `cutoff`, or less if there is no room.
            A narrower one costs more taps.
        attenuation_db: from 20 to 120.
        decimation: from 1 to 4096.
        sample_rate: in Hz, for a stream that states none.

    >>> low, high = np.cos(2 * np.pi * np.outer([100, 3000], np.arange(800)) / 8000)
    >>> audio = LowPass(1000, decimation=2, sample_rate=8000)(low + high)
    >>> len(audio), round(float(audio[100:].max()), 1)
    (400, 1.0)
    """

    cutoff = Edge(float, "Hz", above=0)

    def __init__(
        self,
        cutoff: float,
        *,
        transition: float | None = None,
        attenuation_db: float = 60,
        decimation: int = 1,
        sample_rate: float | None = None,
    ) -> None:
        self.cutoff = cutoff
        super().__init__(transition, attenuation_db, decimation, sample_rate)

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        return 0, cycles_per_sample(self, "cutoff", edges["cutoff"]), True


class HighPass(Designed):
    """Remove the frequencies within ±`cutoff`.

    It is the complement of `LowPass`, which explains the arguments. To take out only a slowly
    changing mean, `DCBlocker` costs far less.

    Ports: `in` takes `decimation` samples for each that `out` gives; float32 or complex64.

    Args:
        transition: by default `cutoff`, or 0.4 of what lies above that, whichever is less.

    >>> y = HighPass(0.1)(5 + (-1.0) ** np.arange(100))
    >>> abs(y[-3:]).round(1)
    array([1., 1., 1.], dtype=float32)
    """

    cutoff = Edge(float, "Hz", above=0)

    def __init__(
        self,
        cutoff: float,
        *,
        transition: float | None = None,
        attenuation_db: float = 60,
        decimation: int = 1,
        sample_rate: float | None = None,
    ) -> None:
        self.cutoff = cutoff
        super().__init__(transition, attenuation_db, decimation, sample_rate)

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        return cycles_per_sample(self, "cutoff", edges["cutoff"]), 0.5, True


class BandPass(Designed):
    """Keep the frequencies from `low` to `high`.

    On a complex stream that is one side of the spectrum only, and the edges may be negative:
    300 to 3000 Hz is an upper sideband, and −3000 to −300 Hz a lower one. A real stream stays
    real, so the mirror image passes too.

    `LowPass` explains the other arguments. Decimation folds the band into the new rate, and
    `rx_freq` is then dropped; `Tuner` moves it to 0 Hz first. Both edges may be changed during a
    run, so long as `low` stays under `high`.

    Ports: `in` takes `decimation` samples for each that `out` gives; float32 or complex64.

    Args:
        transition: by default a fifth of the band's width, or less if there is no room.

    >>> upper, lower = np.exp(2j * np.pi * np.outer([0.2, -0.2], np.arange(200)))
    >>> [round(float(abs(BandPass(0.1, 0.3)(tone)[-1])), 2) for tone in (upper, lower)]
    [1.0, 0.0]
    """

    low = Edge(float, "Hz")
    high = Edge(float, "Hz")

    def __init__(
        self,
        low: float,
        high: float,
        *,
        transition: float | None = None,
        attenuation_db: float = 60,
        decimation: int = 1,
        sample_rate: float | None = None,
    ) -> None:
        self.low, self.high = low, high
        self._check_order(vars(self))
        super().__init__(transition, attenuation_db, decimation, sample_rate)

    def _check_order(self, edges: Edges) -> None:
        if edges["low"] >= edges["high"]:
            raise ParameterError(
                f"BandPass low of {edges['low']:g} must be under its high of {edges['high']:g}"
            )

    def _band(self, edges: Edges) -> tuple[float, float, bool]:
        self._check_order(edges)
        low, high = (cycles_per_sample(self, name, edges[name]) for name in ("low", "high"))
        is_real = self.inputs[0].dtype == np.float32
        if is_real and low < 0:
            raise ParameterError(
                f"BandPass low of {edges['low']:g} is negative, but its stream is real; give "
                "edges from 0 up, or put a ToComplex in front for one side alone"
            )
        return low, high, is_real
