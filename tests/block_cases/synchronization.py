import numpy as np

from cptdsp import blocks
from tests.blocks.digital.links import symbols, waveform
from tests.blocks.signals import noise

SENT = symbols("qpsk", 700)
SIGNAL = waveform(SENT, 3.3, late=0.3) + 0.1 * noise(2310)
TURNING = SENT * np.exp(0.01j * np.arange(700)) + 0.1 * noise(700)

CASES = {
    blocks.AdaptiveThreshold: lambda: (blocks.AdaptiveThreshold(), TURNING.real + 1),
    blocks.CostasLoop: lambda: (blocks.CostasLoop(4), np.tile(TURNING, 2)),
    blocks.Equalizer: lambda: (
        blocks.Equalizer(5, constellation="qpsk", training=SENT[:50]),
        TURNING,
    ),
    blocks.FrequencyLock: lambda: (blocks.FrequencyLock(4, length=250), TURNING),
    blocks.SymbolSync: lambda: (blocks.SymbolSync(3.3, lookahead=5), SIGNAL),
}
