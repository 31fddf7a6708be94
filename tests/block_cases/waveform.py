import numpy as np

from cptdsp import blocks, cpt, testing

SCENARIO = cpt.Scenario()
SYMBOLS = 1e-5 * np.exp(1j * np.arange(4 * 1100))
PREAMBLE = np.exp(1j * np.arange(20) ** 2)


def waveform():
    return testing.run_block(cpt.FrameTransmitter(SCENARIO, 2.3), SYMBOLS).data


CASES = {
    blocks.PreambleDetector: lambda: (
        blocks.PreambleDetector(PREAMBLE, max_offset=0.05),
        np.tile(np.r_[PREAMBLE, np.ones(13)], 9),
    ),
    cpt.FrameTransmitter: lambda: (cpt.FrameTransmitter(SCENARIO, 2.3), SYMBOLS),
    cpt.FrameReceiver: lambda: (cpt.FrameReceiver(SCENARIO, 2.3), waveform()),
}
