import numpy as np

from cptdsp import blocks

random = np.random.default_rng(1)
A, B = random.standard_normal((2, 600)).astype(np.float32).view(np.complex64)

CASES = {
    blocks.AWGN: lambda: (blocks.AWGN(0.5), A),
    blocks.Add: lambda: (blocks.Add(), A, B),
    blocks.Delay: lambda: (blocks.Delay(17), A),
    blocks.Function: lambda: (blocks.Function(np.conj), A),
    blocks.Head: lambda: (blocks.Head(123), A),
    blocks.IterableSource: lambda: (blocks.IterableSource([A[:7], A[7], A[8:]]), 300),
    blocks.Multiply: lambda: (blocks.Multiply(), A, B),
    blocks.MultiplyConstant: lambda: (blocks.MultiplyConstant(0.3 - 0.7j), A),
    blocks.NoiseSource: lambda: (blocks.NoiseSource(2), 1100),
    blocks.NullSource: lambda: (blocks.NullSource(), 100),
    blocks.Skip: lambda: (blocks.Skip(17), A),
    blocks.Throttle: lambda: (blocks.Throttle(1e6), A),
    blocks.ToneSource: lambda: (blocks.ToneSource(0.0123, amplitude=2), 700),
    blocks.VectorSource: lambda: (blocks.VectorSource(A, repeat=True, tags=[(7, "a", 1)]), 700),
    blocks.DigestSink: lambda: (blocks.DigestSink(), A),
    blocks.NullSink: lambda: (blocks.NullSink(), A),
    blocks.Probe: lambda: (blocks.Probe(), A),
    blocks.VectorSink: lambda: (blocks.VectorSink(), A),
}
