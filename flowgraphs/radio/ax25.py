"""Print each AX.25 frame that passes its CRC, as a line of hex with the CRC left off.

Usage: python ax25.py FILE bpsk|fsk BAUD

FILE is a receiver's audio: an SSB receiver's for bpsk, and an FM receiver's for fsk. The bits are
NRZI, scrambled by 1 + x¹² + x¹⁷ (G3RUH), in HDLC frames. In stereo, it must be on the left.

Two demodulators listen side by side: a quick one for short preambles and unsteady signals, and a
careful one with an equaliser for weak or distorted ones.
"""

import argparse
import sys
from collections import Counter

import numpy as np

from cptdsp import Block, CptdspError, Flowgraph, Port, blocks, captures

SAMPLES = 4  # a symbol
OFF_TUNE = 500  # Hz
SHORTEST = 17  # bytes: two addresses, a control field and the CRC
FCS = blocks.CRC("CRC-16/X-25")


def bpsk(baud, rate, carrier):
    """Return the blocks that both demodulators share, and then each one's own."""
    tuner = blocks.Tuner(carrier, 1.2 * baud + 2 * OFF_TUNE, sample_rate=rate)
    reach = min(max(1.4 * OFF_TUNE, baud / 8), 0.9 * baud)
    lock = blocks.FrequencyLock(
        2, max_offset=reach, length=128 * SAMPLES, sample_rate=SAMPLES * baud
    )
    shared = [tuner, blocks.Resampler(SAMPLES * baud / rate), lock]
    quick = [timing(0.012), blocks.CostasLoop(2, bandwidth=0.06)]
    careful = [timing(0.005), blocks.CostasLoop(2, bandwidth=0.03), *equalizer()]
    return shared, quick, careful


def fsk(baud, rate, carrier):
    shared = [blocks.Real(), blocks.Resampler(SAMPLES * baud / rate)]
    quick = [less_mean(64), timing(0.012, rolloff=0.8), blocks.AdaptiveThreshold(6)]
    careful = [less_mean(512), timing(0.005), blocks.AdaptiveThreshold(16), *equalizer()]
    return shared, quick, careful


def timing(bandwidth, rolloff=0.5):
    return blocks.SymbolSync(SAMPLES, bandwidth=bandwidth, rolloff=rolloff, lookahead=24)


def equalizer():
    return blocks.AGC(length=64), blocks.Equalizer(5, step=0.03, constellation="bpsk")


def less_mean(symbols):
    """Subtract the mean of the symbols on both sides, which is what being off tune adds."""
    length = symbols * SAMPLES + 1
    return blocks.FIRFilter((np.arange(length) == length // 2) - 1 / length)


class Padding(Block):
    """Ends the stream with zeros, which push the last frame out of the filters."""

    inputs, outputs = (Port("in", None),), (Port("out", None, items=None, ratio=1),)

    def __init__(self, length):
        self.length = length

    def work(self, x):
        return x

    def flush(self):
        return np.zeros(self.length, self.inputs[0].dtype)


class HDLC(blocks.Deframer):
    """Takes bits, and gives the frames between flags, 01111110, that pass their CRC."""

    inputs = (Port("in", np.uint8),)

    def reset(self):
        self.rest = b""

    def frames(self, x):
        stream = self.rest[-1_000_000:] + bytes(x)
        start = self.position + len(x) - len(stream)
        *pieces, self.rest = stream.split(b"\1" * 6)
        for piece in pieces:
            bits = piece[1:-1].replace(b"\1" * 5 + b"\0", b"\1" * 5)
            frame = np.packbits(np.frombuffer(bits, np.uint8), bitorder="little")
            # Noise passes the CRC once in 65,536 tries, so only what could be a frame gets a try.
            if len(bits) % 8 == 0 and len(frame) >= SHORTEST and not piece[0] and FCS.check(frame):
                yield frame[:-2], start
            start += len(piece) + 6


def decode(path, modulation, baud, carrier=None):
    """Return the frames of a file as bytes, in order."""
    source = captures.FileSource(path, channel=0)
    if not (rate := source.info.sample_rate):
        sys.exit(f"{path} does not state its sample rate; use a WAV or SigMF file")
    if not 300 <= baud <= rate / 1.5:
        sys.exit(f"the baud must be from 300 to {rate / 1.5:g} at {rate:g} Hz, not {baud:g}")
    if carrier is None:
        carrier = 1500 if baud <= 2400 else 12_000
    if modulation == "bpsk" and not abs(carrier) < rate / 2:
        sys.exit(f"a file at {rate:g} Hz has no carrier at {carrier:g} Hz; give --carrier")
    shared, *demodulators = {"bpsk": bpsk, "fsk": fsk}[modulation](baud, rate, carrier)
    # Stereo arrives as I and Q, but the right channel may hold a second receiver.
    if source.info.container == "wav" and source.info.center_frequency is None and carrier > 0:
        shared.insert(0, blocks.Real())

    graph, sinks = Flowgraph(), [blocks.FrameSink() for _ in demodulators]
    graph.connect(source, Padding(round(400 * rate / baud)), *shared)
    for demodulator, sink in zip(demodulators, sinks, strict=True):
        nrzi, descrambler = blocks.DifferentialDecoder(invert=True), blocks.Descrambler((12, 17))
        to_bits = blocks.Slicer("bpsk"), nrzi, descrambler
        graph.connect(shared[-1], *demodulator, *to_bits, HDLC(), sink)
    graph.run()

    # A frame that is sent again is printed again, but not one that both have heard.
    heard = {}
    for sink in sinks:
        repeats = Counter()
        for frame in sink.frames:
            repeats[data := bytes(frame.items)] += 1
            heard.setdefault((data, repeats[data]), frame.fields["cptdsp:start"])
    return [data for data, _ in sorted(heard, key=heard.get)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a receiver's audio, such as a WAV file")
    parser.add_argument("modulation", choices=["bpsk", "fsk"])
    parser.add_argument("baud", type=float, help="such as 1200 or 9600")
    parser.add_argument("--carrier", type=float, help="of bpsk: 1500 Hz to 2400 baud, else 12000")
    try:
        for data in decode(*vars(parser.parse_args()).values()):
            print(data.hex())
    except CptdspError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
