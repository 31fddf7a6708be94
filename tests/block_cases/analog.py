import numpy as np

from cptdsp import blocks
from tests.blocks.signals import noise

SWELLING = noise(700) * np.float32(1.1 + np.sin(np.arange(700) / 30))

CASES = {
    blocks.AGC: lambda: (blocks.AGC(length=50), SWELLING),
    blocks.AMDetector: lambda: (blocks.AMDetector(length=50), SWELLING),
    blocks.Deemphasis: lambda: (blocks.Deemphasis(sample_rate=48e3), SWELLING.real),
    blocks.FMDemodulator: lambda: (blocks.FMDemodulator(5e3, sample_rate=48e3), SWELLING),
    blocks.FMModulator: lambda: (blocks.FMModulator(), SWELLING.real),
    blocks.Squelch: lambda: (blocks.Squelch(3, length=20), SWELLING),
}
