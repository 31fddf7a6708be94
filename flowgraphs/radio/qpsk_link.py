"""Measure a QPSK link's bit error rate beside theory, and plot the two.

Usage: python qpsk_link.py [PICTURE] [--bits N] [--force]

The receiver knows neither the carrier nor the clock, and sees only its samples. Its Costas loop may
lock at any of four angles. So the bits begin with a known preamble, which tells the angle once, as
in a real modem; differential coding would double the errors. The count leaves out the preamble,
whose energy is not charged to the data, and the 14 symbols that are still in the filters at the
end. A slip of the phase or the timing would be counted in full.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.special import erfc, erfcinv

from cptdsp import Block, Flowgraph, blocks

SAMPLES = 4  # a symbol
CARRIER_OFFSET = 0.02  # of the symbol rate
CLOCK_OFFSET_PPM = 100
PREAMBLE = 4000  # symbols
EB_N0_DB = np.array([3, 4, 5, 6, 6.79, 8])  # Theory gives 1e-3 at 6.79 dB.


class Upright(Block):
    """Turns the symbols by the quarter turn that fits the known ones, which end the preamble."""

    def __init__(self, known):
        self.known = known

    def reset(self):
        self.heard, self.turn = np.empty(0, np.complex64), 1

    def work(self, x):
        waiting = max(PREAMBLE - len(self.heard), 0)
        self.heard = np.append(self.heard, x[:waiting])
        if 0 < waiting <= len(x):
            fit = max(np.correlate(self.heard, self.known), key=abs)
            self.turn = 1j ** -round(np.angle(fit) / (np.pi / 2))
        return np.append(x[:waiting], x[waiting:] * self.turn)


def measure(eb_n0_db, bits, seed):
    """Return the error counter, after that many bits of data."""
    preamble = blocks.Mapper("qpsk")(blocks.RandomBits(seed=seed)(2 * PREAMBLE))
    sent, counter = blocks.Head(2 * PREAMBLE + bits), blocks.ErrorCounter(skip=2 * PREAMBLE)
    graph = Flowgraph(seed=seed)
    graph.connect(blocks.RandomBits(seed=seed), sent, counter["sent"])
    graph.connect(
        sent,
        blocks.Mapper("qpsk"),
        blocks.PulseShaper(SAMPLES),
        # A symbol has an energy of 1, and two bits.
        blocks.Channel(
            noise_power=0.5 / 10 ** (eb_n0_db / 10),
            carrier_offset=CARRIER_OFFSET / SAMPLES,
            clock_offset_ppm=CLOCK_OFFSET_PPM,
        ),
        blocks.MatchedFilter(SAMPLES),
        blocks.FrequencyLock(4, length=4096 * SAMPLES),
        blocks.SymbolSync(SAMPLES, bandwidth=0.002),
        blocks.CostasLoop(4, bandwidth=0.002),
        Upright(preamble[-600:-100]),
        blocks.Slicer("qpsk"),
        counter["received"],
    )
    graph.run()
    return counter


def theory(eb_n0_db):
    return erfc(10 ** (eb_n0_db / 20)) / 2


def plot(counters, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, fine = figure.subplots(), np.linspace(EB_N0_DB[0] - 0.5, EB_N0_DB[-1] + 0.5)
    axes.semilogy(fine, theory(fine), color="gray", label="theory, with perfect synchronisation")
    rates, spreads = np.transpose([(each.rate, each.errors**0.5 / each.bits) for each in counters])
    axes.errorbar(EB_N0_DB, rates, 2 * spreads, fmt="o", label="measured, ± 2 standard errors")
    title = f"QPSK: carrier {CARRIER_OFFSET:.0%} of the baud off, clock {CLOCK_OFFSET_PPM} ppm off"
    axes.set(xlabel="Eb/N0 (dB)", ylabel="bit error rate", title=title)
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", type=Path, default=Path("qpsk_link.png"))
    parser.add_argument("--bits", type=int, default=2_000_000, help="for each point")
    parser.add_argument("--force", action="store_true", help="overwrite the picture")
    options = parser.parse_args()
    if options.picture.exists() and not options.force:
        sys.exit(f"{options.picture} exists; give --force to overwrite it")
    if options.bits < 10_000 or options.bits % 2:
        sys.exit(f"--bits must be even and at least 10000, not {options.bits}")

    print("Eb/N0 (dB)       bits   errors      rate    theory  loss (dB)")
    counters = []
    for seed, db in enumerate(EB_N0_DB):
        counters.append(each := measure(db, options.bits, seed))
        loss = db - 20 * np.log10(erfcinv(min(2 * each.rate, 0.999)))
        rates = f"{each.rate:9.2e} {theory(db):9.2e}"
        print(f"{db:10.2f} {each.bits:10} {each.errors:8} {rates} {loss:10.2f}")
    try:
        plot(counters, options.picture)
    except (OSError, ValueError, ImportError) as error:
        sys.exit(f"cannot draw {options.picture}: {error}")
    print(f"Drew {options.picture}")
