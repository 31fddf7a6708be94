"""Print each ADS-B frame that passes its CRC, as a line of hex.

Usage: python adsb.py FILE

FILE is a capture of 1090 MHz, at 2 MS/s unless it states a higher rate. A `.bin` is cu8, as
`rtl_sdr -f 1090e6 -s 2e6 FILE.bin` writes it, and so is `-`, the standard input.

A frame is 240 chips of 0.5 µs. Of the first 16, chips 0, 2, 7 and 9 are on. Then come 112 bits:
on-off for a 1, and off-on for a 0.
"""

import argparse
import functools
import math
import sys

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cptdsp import CptdspError, Flowgraph, Port, blocks, captures, kernel

CHIP_RATE, CHIPS, BITS = 2e6, 240, 112
GENERATOR = 0x1FFF409
# Chips that are alike in every frame, since its first bits are 100. Chip 0 is often cut off.
ON, OFF = (2, 7, 9, 16, 19, 21), (4, 5, 6, 11, 12, 13, 14)


@kernel
def likeliest_bits(m, own, spill):
    """Viterbi's algorithm, for pulses that put `own` in their chip and `spill` in the next."""
    after_one, bits = np.empty((BITS, 2), np.bool_), np.empty(BITS, np.uint8)
    # The squared error of the best path that ends in each bit. The preamble ends as a 1 does.
    zero, one = np.inf, 0.0
    for k in range(BITS):
        early, late = m[16 + 2 * k], m[17 + 2 * k]
        to_zero = zero + (early - spill) ** 2, one + early**2
        to_one = zero + (early - own - spill) ** 2, one + (early - own) ** 2
        after_one[k, 0], after_one[k, 1] = to_zero[1] < to_zero[0], to_one[1] < to_one[0]
        zero, one = min(to_zero) + (late - own) ** 2, min(to_one) + (late - spill) ** 2
    bit = int(one < zero)
    for k in range(BITS - 1, -1, -1):
        bits[k], bit = bit, int(after_one[k, bit])
    return bits


@kernel
def is_frame(bits):
    """Whether the first five bits name format 17 or 18, and the generator divides the whole."""
    rest = 0
    for k in range(BITS):
        rest = rest << 1 | bits[k]
        rest ^= GENERATOR * (rest >> 24)
        if k == 4 and rest != 17 and rest != 18:
            return False
    return rest == 0


@kernel
def demodulate(m):
    """Return the bits in a row of magnitudes, or None if they make no frame."""
    # Half of the chips are on. The preamble tells how far the pulses lie between samples.
    height, late = 2.0 * m[16:].mean(), m[1] + m[3] + m[8] + m[10]
    measured = np.float64(late / (late + m[0] + m[2] + m[7] + m[9]))
    for share in (measured, 0.5, 0.0):
        bits = likeliest_bits(m, height * (1 - share), height * share)
        if is_frame(bits):
            return bits
    return None


class Squitters(blocks.Deframer):
    """Takes magnitudes at `step` samples a chip, and gives frames of 14 bytes."""

    def __init__(self, step):
        self.step, self.reach = step, (CHIPS - 1) * step
        self.inputs = [Port("in", np.float32, history=self.reach)]

    def reset(self):
        self.busy_until = 0

    def frames(self, x):
        # A row of chips for each start. A pulse mostly falls between two, so pairs are added.
        rows = sliding_window_view(x, self.reach + 1)[:, :: self.step]
        weakest = functools.reduce(np.minimum, (rows[:, k] + rows[:, k + 1] for k in ON))
        quiet = sum(rows[:, k] for k in OFF) / len(OFF)
        for n in np.flatnonzero(weakest > 3 * quiet).tolist():
            if self.position + n >= self.busy_until and (bits := demodulate(rows[n])) is not None:
                # The same frame would be found again a sample later.
                self.busy_until = self.position + n + self.reach - 8 * self.step
                yield np.packbits(bits)


def decode(path, format=None, sample_rate=None):
    if format is None and (path == "-" or path.lower().endswith(".bin")):
        format = "cu8"
    source = captures.FileSource(path, format=format, sample_rate=sample_rate, channel=0)
    rate = source.info.sample_rate or CHIP_RATE
    if rate < 0.9999 * CHIP_RATE:
        sys.exit(f"{path} has {rate:g} samples a second, and ADS-B needs at least 2e6")
    step = math.ceil(rate / CHIP_RATE - 1e-4)
    ratio = step * CHIP_RATE / rate
    resample = (
        [] if abs(ratio - 1) < 1e-4 else [blocks.Resampler(ratio, dtype=source.outputs[0].dtype)]
    )
    envelope = [blocks.Magnitude(), blocks.MovingAverage(step)]

    def show(frame):
        print(bytes(frame.items).hex(), flush=True)

    graph = Flowgraph()
    graph.connect(source, *resample, *envelope, Squitters(step), blocks.FrameSink(show, keep=False))
    graph.run()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "path", metavar="FILE", help="a capture at 2 MS/s or more; .bin and - are cu8"
    )
    parser.add_argument("--format", help="such as cu8 or cf32, if the capture does not state it")
    parser.add_argument("--sample-rate", type=float, help="in Hz, if the capture does not state it")
    try:
        decode(**vars(parser.parse_args()))
    except CptdspError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
