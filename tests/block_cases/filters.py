import numpy as np

from cptdsp import blocks

random = np.random.default_rng(5)
SIGNAL = random.standard_normal(1400).astype(np.float32).view(np.complex64)
LONG_TAPS = random.standard_normal(200)

CASES = {
    blocks.DCBlocker: lambda: (blocks.DCBlocker(20), SIGNAL + 1),
    blocks.FIRFilter: lambda: (blocks.FIRFilter(LONG_TAPS), SIGNAL),
    blocks.FrequencyShift: lambda: (blocks.FrequencyShift(0.0123, phase_deg=10), SIGNAL),
    blocks.MatchedFilter: lambda: (blocks.MatchedFilter(4, decimation=2), SIGNAL),
    blocks.PulseShaper: lambda: (blocks.PulseShaper(3), SIGNAL),
    blocks.Quantizer: lambda: (blocks.Quantizer(5, full_scale=2), SIGNAL),
    blocks.Resampler: lambda: (blocks.Resampler(1 / np.sqrt(2)), SIGNAL),
}
