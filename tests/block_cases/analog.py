import numpy as np

from cptdsp import blocks
from tests.blocks.signals import noise

SWELLING = noise(700) * np.float32(1.1 + np.sin(np.arange(700) / 30))

CASES = {
    blocks.AGC: lambda: (blocks.AGC(length=50), SWELLING),
    blocks.AMDetector: lambda: (blocks.AMDetector(length=50), SWELLING),
    blocks.ChirpSource: lambda: (blocks.ChirpSource(-0.2, 0.4, 301), 700),
    blocks.Deemphasis: lambda: (blocks.Deemphasis(sample_rate=48e3), SWELLING.real),
    blocks.FMDemodulator: lambda: (blocks.FMDemodulator(5e3, sample_rate=48e3), SWELLING),
    blocks.FMModulator: lambda: (blocks.FMModulator(), SWELLING.real),
    blocks.PLL: lambda: (blocks.PLL(0.1), SWELLING),
    blocks.Squelch: lambda: (blocks.Squelch(3, length=20), SWELLING),
}
