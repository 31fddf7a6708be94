"""Print each RadioHead ASK packet that passes its CRC, as a line of hex.

Usage: python ook.py FILE [BAUD]

That is the on-off keying of many home-made sensors at 433 MHz. With no BAUD, four common rates
are tried side by side. A packet is its length, four bytes of header, the message and the CRC.
"""

import argparse
import sys

import numpy as np

from cptdsp import Block, CptdspError, Flowgraph, Port, blocks, captures

BAUDS = (500, 1000, 2000, 4000)
# The end of the preamble, and the start symbol.
START = "01010101" + "000111001101"
# Each half of a byte goes as six bits, low bit first. Three are on, so the mean level is steady.
SYMBOLS = bytes.fromhex("0d 0e 13 15 16 19 1a 1c 23 25 26 29 2a 2c 32 34")
SHORTEST = 7
CHECK = blocks.CRC("CRC-16/X-25")


class Padding(Block):
    """Ends the stream with zeros, which push the last packet out of the filters."""

    inputs, outputs = (Port("in", None),), (Port("out", None, items=None, ratio=1),)

    def __init__(self, length):
        self.length = length

    def work(self, x):
        return x

    def flush(self):
        return np.zeros(self.length, self.inputs[0].dtype)


class Packets(blocks.Deframer):
    """Takes bits with `sync_word` tags, and gives the packets that pass their CRC."""

    inputs = (Port("in", np.uint8),)

    def reset(self):
        self.start = None

    def frames(self, bits):
        starts = {tag.offset for tag in self.input_tags[0] if tag.key == "sync_word"}
        for offset, bit in enumerate(bits.tolist(), self.position):
            if self.start is None and offset in starts:
                self.start, self.symbol, self.digits = offset, 0, ""
            if self.start is not None:
                self.symbol = self.symbol >> 1 | bit << 5
                if (offset - self.start) % 6 == 5:
                    yield from self.take_symbol()

    def take_symbol(self):
        if self.symbol not in SYMBOLS:
            self.start = None
            return
        self.digits += f"{SYMBOLS.index(self.symbol):x}"
        if len(self.digits) == 2 * max(int(self.digits[:2], 16), SHORTEST):
            if CHECK.check(packet := bytes.fromhex(self.digits)):
                yield packet, self.start
            self.start = None


def receiver(samples_per_bit):
    """Return the row of blocks that takes magnitudes to packets."""
    return [
        blocks.MovingAverage(round(samples_per_bit)),
        # The mean of the last few bits lies halfway between on and off, at any level.
        blocks.DCBlocker(6 * samples_per_bit, dtype=np.float32),
        blocks.SymbolSync(samples_per_bit, bandwidth=0.01, lookahead=12),
        blocks.Slicer("bpsk"),
        blocks.SyncWordFinder(START),
        Packets(),
    ]


def decode(path, baud=None, format=None, sample_rate=None):
    source = captures.FileSource(path, format=format, sample_rate=sample_rate, channel=0)
    if (rate := source.info.sample_rate) is None:
        sys.exit(f"{path} does not state its rate; give --sample-rate, such as 250e3")
    bauds = [each for each in (BAUDS if baud is None else [baud]) if rate / 1e6 <= each <= rate / 4]
    if not bauds:
        sys.exit(f"at {rate:g} samples a second, BAUD must be from {rate / 1e6:g} to {rate / 4:g}")
    envelope = [blocks.Magnitude()]
    if rate > 1e4 * bauds[0]:  # That is more samples a bit than SymbolSync takes.
        envelope.append(blocks.Resampler(1e3 * bauds[0] / rate))
        rate = 1e3 * bauds[0]
    envelope.append(Padding(round(20 * rate / bauds[0])))
    graph = Flowgraph()
    graph.connect(source, *envelope)
    sinks = {each: blocks.FrameSink() for each in bauds}
    for each, sink in sinks.items():
        graph.connect(envelope[-1], *receiver(rate / each), sink)
    graph.run()
    heard = [(f.fields["cptdsp:start"] / b, bytes(f.items)) for b in bauds for f in sinks[b].frames]
    for _, packet in sorted(heard):
        print(packet.hex())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", metavar="FILE", help="any capture that FileSource opens")
    parser.add_argument("baud", metavar="BAUD", type=float, nargs="?", help="bits a second")
    parser.add_argument("--format", help="such as cu8 or cf32, if the capture does not state it")
    parser.add_argument("--sample-rate", type=float, help="in Hz, if the capture does not state it")
    try:
        decode(**vars(parser.parse_args()))
    except CptdspError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
