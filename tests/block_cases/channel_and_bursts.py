import numpy as np

from cptdsp import Port, blocks
from tests.blocks.signals import noise

SIGNAL = noise(700)
BURSTS = noise(3000) * np.where(np.arange(3000) % 700 < 250, 10, 1)


class Runs(blocks.Deframer):
    """Each byte from 1 to 3 stands for a frame of that length."""

    inputs = (Port("in", np.uint8),)

    def frames(self, x):
        return [bytes([n] * n) for n in x.tolist() if 1 <= n <= 3]


def channel():
    return blocks.Channel(
        noise_power=0.1, carrier_offset=0.01, clock_offset_ppm=300, taps=[1, 0.3j]
    )


CASES = {
    blocks.BurstDetector: lambda: (blocks.BurstDetector(window=8, longest=200), BURSTS),
    blocks.Channel: lambda: (channel(), SIGNAL),
    blocks.Deframer: lambda: (Runs(), np.arange(100) % 7),
    blocks.Fading: lambda: (blocks.Fading(0.01, k_factor=1, delays=[2, 0, 9]), SIGNAL),
    blocks.FrameSink: lambda: (blocks.FrameSink(), SIGNAL),
    blocks.IQImbalance: lambda: (blocks.IQImbalance(1, 3), SIGNAL),
    blocks.PhaseNoise: lambda: (blocks.PhaseNoise(1e-3), SIGNAL),
}
