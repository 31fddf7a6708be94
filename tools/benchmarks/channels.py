"""Channel models on noise: all the impairments of a link, and Rayleigh fading."""

from collections.abc import Iterator

import numpy as np

from cptdsp import blocks

from .feed import Feed
from .harness import Contender, Race, Settings, case


def _same_power(ours: np.ndarray, theirs: np.ndarray) -> bool:
    # The two draw their own random numbers, and their interpolators roll off differently.
    return bool(abs(10 * np.log10(np.var(ours) / np.var(theirs))) < 1)


@case
def channels(settings: Settings) -> Iterator[Race]:
    """A link with echoes, offsets and noise; and flat Rayleigh fading."""
    signal, items = Feed(settings), settings.size(50_000_000, quick=100_000)
    link = {
        "noise_power": 0.5,
        "carrier_offset": 0.01,
        "clock_offset_ppm": 50,
        "taps": [1, 0.4, -0.2],
    }
    yield Race(
        "channel: three echoes, clock and carrier offsets, noise",
        Contender("cptdsp", signal.ours(lambda: [blocks.Channel(**link)]), items),
        [Contender("GNU Radio", signal.gnuradio("channels.link", **link), items // 5)],
        check_items=50_000,
        agree=_same_power,
    )
    theirs = signal.gnuradio("channels.fading", doppler=1e-3)
    yield Race(
        "Rayleigh fading, Doppler shift of 0.001 cycles a sample",
        Contender("cptdsp", signal.ours(lambda: [blocks.Fading(1e-3)]), items),
        [Contender("GNU Radio, 8 sinusoids", theirs, items // 10)],
        check_items=200_000,
        agree=_same_power,
    )
