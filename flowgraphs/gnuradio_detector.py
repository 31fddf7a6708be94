"""Count the active devices in the uplink symbols that a GNU Radio flowgraph sends.

Usage: python gnuradio_detector.py ADDRESS

The other end is a ZMQ PUSH Sink of complex items with Pass Tags on, as in gnuradio_sender.py.
GNU Radio marks no end of stream, so this ends, with a warning, when it disconnects.
"""

import logging
import sys
from collections import Counter

import numpy as np

from cptdsp import Flowgraph, Port, Sink, blocks, cpt
from cptdsp.transport import PipeSource


class Tally(Sink):
    """Counts how often each K is detected, however long the stream."""

    inputs = (Port("in", np.int32),)

    def reset(self):
        self.slots_with = Counter()

    def work(self, k_hat):
        self.slots_with.update(k_hat.tolist())


if len(sys.argv) != 2:
    sys.exit(__doc__)
logging.basicConfig(level=logging.INFO, format="%(message)s")  # shows "waiting for a sender"

coordinator, tally = cpt.Coordinator(cpt.Scenario(scheme="a-cpt-d")), Tally()

graph = Flowgraph()
graph.connect(PipeSource(sys.argv[1], np.complex64), coordinator["received"])
graph.connect(coordinator["k_hat"], tally)
graph.connect(coordinator["k_relaxed"], blocks.NullSink())
graph.run()

for k, slots in sorted(tally.slots_with.items()):
    print(f"K = {k} in {slots} slots")
