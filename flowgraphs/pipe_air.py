"""The air of an A-CPT-D cell, as a program of its own: traffic, fading and noise.

Usage: python pipe_air.py BEACON PATH_GAIN DOWNLINK UPLINK RECEIVED

Each argument is the address of one pipe, such as tcp://127.0.0.1:5551 or ipc://beacon. Start
pipe_coordinator.py and pipe_devices.py with the same addresses, in any order. Every sender binds.

    coordinator ── BEACON ──→ air ── PATH_GAIN, DOWNLINK ──→ devices
    coordinator ←─ RECEIVED ─ air ←──────── UPLINK ───────── devices
"""

import sys

import numpy as np

from cptdsp import Flowgraph, blocks, cpt
from cptdsp.transport import PipeSink, PipeSource

if len(sys.argv) != 6:
    sys.exit(__doc__)
beacon, path_gain, downlink, uplink, received = sys.argv[1:]

scenario = cpt.Scenario(scheme="a-cpt-d")
slots = 100_000
air = cpt.Air(scenario)

graph = Flowgraph(seed=1)
graph.connect(cpt.FixedActivity(5), blocks.Head(slots), air["count"])
graph.connect(PipeSource(beacon, np.complex64), air["beacon"])
graph.connect(air["path_gain"], PipeSink(path_gain))
graph.connect(air["downlink"], PipeSink(downlink))
graph.connect(PipeSource(uplink, np.complex64), air["uplink"])
graph.connect(air["received"], PipeSink(received))
graph.run()

print(f"carried {slots:,} slots, each with 5 active devices")
