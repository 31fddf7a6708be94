import numpy as np

from cptdsp import blocks
from tests.blocks.signals import noise

BITS = np.random.default_rng(1).integers(0, 2, 200, np.uint8)
CHIPS = np.column_stack([1 - BITS, BITS]).ravel()

FRAMES = np.column_stack([BITS.reshape(-1, 4), BITS[::4]]).ravel()
PARITY = blocks.CRC(0b11, width=1)

CASES = {
    blocks.AppendCRC: lambda: (blocks.AppendCRC("CRC-16/X-25", 10), BITS),
    blocks.CheckCRC: lambda: (blocks.CheckCRC(PARITY, 4, bits=True), FRAMES),
    blocks.Descrambler: lambda: (blocks.Descrambler((12, 17)), BITS),
    blocks.DifferentialDecoder: lambda: (blocks.DifferentialDecoder(invert=True), BITS),
    blocks.DifferentialEncoder: lambda: (blocks.DifferentialEncoder(3), BITS),
    blocks.ErrorCounter: lambda: (blocks.ErrorCounter(max_delay=9), BITS, np.roll(BITS, 5)),
    blocks.ManchesterDecoder: lambda: (blocks.ManchesterDecoder(align=True), CHIPS[1:101]),
    blocks.ManchesterEncoder: lambda: (blocks.ManchesterEncoder(), BITS),
    blocks.Mapper: lambda: (blocks.Mapper("16qam"), BITS),
    blocks.PackBits: lambda: (blocks.PackBits(), BITS),
    blocks.RandomBits: lambda: (blocks.RandomBits(), 200),
    blocks.Scrambler: lambda: (blocks.Scrambler((4, 7), additive=True, period=30), BITS),
    blocks.Slicer: lambda: (blocks.Slicer("16qam", soft=True, noise_power=0.1), noise(70)),
    blocks.SyncWordFinder: lambda: (
        blocks.SyncWordFinder("11010", either_polarity=True, frame_length=7),
        BITS,
    ),
    blocks.UnpackBits: lambda: (blocks.UnpackBits(), np.packbits(BITS)),
}
