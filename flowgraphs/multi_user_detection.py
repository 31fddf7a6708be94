"""What is the count worth? Matching pursuit finds who is active, with it and without it.

Every row has the same symbols, the same device energy, and the same devices and channels. The
last spends no symbols on a count, and uses the downlink pilot to invert the channel instead.
"""

import argparse

import numpy as np
from scipy.stats import poisson

from cptdsp import Flowgraph, blocks, cpt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--slots", type=int, default=1000)
parser.add_argument("--symbols", type=int, default=48, help="in a slot, CPT's included")
parser.add_argument("--noise-dbm", type=float, default=-120)
options = parser.parse_args()
if options.symbols <= 6 or options.slots < 10:
    parser.error("--symbols must be above CPT's 6, and --slots at least 10")


def own_receiver(scenario):
    """With no count, a receiver is just a detector. `cpt.Identifier` wires one for any scenario."""
    slot = scenario.model
    prior = poisson.pmf(np.arange(25), scenario.active)
    return cpt.CoherentSearch(
        slot.signatures, power=slot.arrival_power, noise_power=scenario.noise_power, prior=prior
    )


def show(name, make_receiver, **settings):
    scenario = cpt.Identification(
        traffic="poisson", symbols=options.symbols, noise_dbm=options.noise_dbm, **settings
    )
    cell = cpt.Cell(scenario, cpt.PoissonActivity(5, seed=1)(options.slots), energy=True)
    graph, errors = Flowgraph(seed=1), cpt.SetErrors()
    graph.connect(cell["received"], make_receiver(scenario), errors)
    graph.connect(cell["count"], errors["count"])
    graph.connect(cell.air.selector, errors["device"])

    streams = errors["missed"], errors["false_alarms"], cell["energy"]
    sinks = [blocks.VectorSink() for _ in streams]
    for stream, sink in zip(streams, sinks, strict=True):
        graph.connect(stream, sink)
    graph.run()
    missed, false, energy = (sink.data for sink in sinks)
    right = np.mean(missed + false == 0)
    print(f"{name:24}{right:10.1%}{missed.mean():8.3f}{false.mean():7.3f}{energy.mean():8.0f}")


print("Per slot: all found and no others, devices missed, false alarms, energy in mW · symbols.")
print(f"{'':24}{'all right':>10}{'missed':>8}{'false':>7}  energy")
show("no count", cpt.Identifier, detector="omp")
show("stop at the count", cpt.Identifier, detector="omp", count="stop")
show("weigh by the count", cpt.Identifier, detector="omp", count="likelihood")
show("inverted signatures", own_receiver, detector="coherent")
