import numpy as np

from cptdsp import blocks

random = np.random.default_rng(5)
SIGNAL = random.standard_normal(1400).astype(np.float32).view(np.complex64)
LONG_TAPS = random.standard_normal(200)

CASES = {
    blocks.BandPass: lambda: (blocks.BandPass(-1e3, 9e3, decimation=2, sample_rate=48e3), SIGNAL),
    blocks.HighPass: lambda: (blocks.HighPass(5e3, sample_rate=48e3), SIGNAL),
    blocks.IIRFilter: lambda: (blocks.IIRFilter([[1, 2, 1, 1, -1.2, 0.5]] * 3), SIGNAL),
    blocks.LowPass: lambda: (blocks.LowPass(4e3, decimation=5, sample_rate=48e3), SIGNAL),
    blocks.MovingAverage: lambda: (blocks.MovingAverage(37), SIGNAL),
    blocks.Tuner: lambda: (blocks.Tuner(1e3, 8e3, decimation=5, sample_rate=48e3), SIGNAL),
    blocks.Channelizer: lambda: (blocks.Channelizer(10, channels=[0, -3], decimation=7), SIGNAL),
    blocks.FFT: lambda: (blocks.FFT(64, window="hann"), SIGNAL[:640]),
    blocks.Hilbert: lambda: (blocks.Hilbert(), SIGNAL.real),
    blocks.DCBlocker: lambda: (blocks.DCBlocker(20), SIGNAL + 1),
    blocks.FIRFilter: lambda: (blocks.FIRFilter(LONG_TAPS), SIGNAL),
    blocks.FrequencyShift: lambda: (blocks.FrequencyShift(0.0123, phase_deg=10), SIGNAL),
    blocks.MatchedFilter: lambda: (blocks.MatchedFilter(4, decimation=2), SIGNAL),
    blocks.PulseShaper: lambda: (blocks.PulseShaper(3), SIGNAL),
    blocks.Quantizer: lambda: (blocks.Quantizer(5, full_scale=2), SIGNAL),
    blocks.Resampler: lambda: (blocks.Resampler(1 / np.sqrt(2)), SIGNAL),
}
