"""The coordinator of an A-CPT-D cell, as a program of its own; see pipe_air.py.

Usage: python pipe_coordinator.py BEACON RECEIVED
"""

import sys

import numpy as np

from cptdsp import Flowgraph, blocks, cpt
from cptdsp.transport import PipeSink, PipeSource

if len(sys.argv) != 3:
    sys.exit(__doc__)
beacon, received = sys.argv[1:]

scenario = cpt.Scenario(scheme="a-cpt-d")
coordinator, detected = cpt.Coordinator(scenario), blocks.VectorSink()

graph = Flowgraph()
# The beacon has no end of its own: it goes on until the air stops listening.
graph.connect(cpt.Beacon(scenario), PipeSink(beacon, receiver_may_leave=True))
graph.connect(PipeSource(received, np.complex64), coordinator["received"])
graph.connect(coordinator["k_hat"], detected)
graph.connect(coordinator["k_relaxed"], blocks.NullSink())
graph.run()

for k, slots in zip(*np.unique(detected.data, return_counts=True), strict=True):
    print(f"K = {k} in {slots} slots")
