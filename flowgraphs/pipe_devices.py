"""The devices of an A-CPT-D cell, as a program of their own; see pipe_air.py.

Usage: python pipe_devices.py PATH_GAIN DOWNLINK UPLINK

They learn nothing but their own path gains and what they hear, one burst for each active device.
"""

import sys

import numpy as np

from cptdsp import Flowgraph, blocks, cpt
from cptdsp.transport import PipeSink, PipeSource

if len(sys.argv) != 4:
    sys.exit(__doc__)
path_gain, downlink, uplink = sys.argv[1:]

scenario = cpt.Scenario(scheme="a-cpt-d")
device, sent = cpt.Device(scenario), blocks.Probe()

graph = Flowgraph()
graph.connect(PipeSource(path_gain, np.float32), device["path_gain"])
graph.connect(PipeSource(downlink, np.complex64), device["downlink"])
graph.connect(device["uplink"], PipeSink(uplink))
graph.connect(device["uplink"], sent)
graph.run()

print(f"answered with {sent.count // scenario.n2:,} bursts")
