import numpy as np

from cptdsp import blocks
from tests.blocks.signals import noise

A, B, X = noise(72, seed=1), noise(72, seed=2), noise(72, np.float32, seed=3)

CASES = {
    blocks.AddConstant: lambda: (blocks.AddConstant(1 - 2j), A),
    blocks.Conjugate: lambda: (blocks.Conjugate(), A),
    blocks.Convert: lambda: (blocks.Convert(np.int16, scale=20_000), X),
    blocks.Decibels: lambda: (blocks.Decibels(floor=-3), A),
    blocks.Deinterleave: lambda: (blocks.Deinterleave(3), A),
    blocks.Divide: lambda: (blocks.Divide(), A, B),
    blocks.Imag: lambda: (blocks.Imag(), A),
    blocks.Interleave: lambda: (blocks.Interleave(), A, B),
    blocks.KeepOneIn: lambda: (blocks.KeepOneIn(3), A),
    blocks.Magnitude: lambda: (blocks.Magnitude(), A),
    blocks.Phase: lambda: (blocks.Phase(), A),
    blocks.Power: lambda: (blocks.Power(), A),
    blocks.Real: lambda: (blocks.Real(), A),
    blocks.Repeat: lambda: (blocks.Repeat(3), A),
    blocks.Selector: lambda: (blocks.Selector(), A, B),
    blocks.StreamToVector: lambda: (blocks.StreamToVector(4), A),
    blocks.Subtract: lambda: (blocks.Subtract(), X, A),
    blocks.ToComplex: lambda: (blocks.ToComplex(), X),
    blocks.VectorToStream: lambda: (blocks.VectorToStream(), A.reshape(-1, 4)),
}
