"""Bursty traffic, counted slot by slot and by a tracker that learns its habits and retunes ξ.

Every row sees the same traffic, channels and noise. Only MAP rounding is told the traffic's law.
"""

import argparse

import numpy as np

from cptdsp import Flowgraph, blocks, cpt
from cptdsp.experiments import simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--slots", type=int, default=30_000)
parser.add_argument("--hold-slots", type=float, default=20, help="how long a device stays active")
options = parser.parse_args()
scenario = cpt.Scenario(traffic="bursty", hold_slots=options.hold_slots)


def show(name: str, score: cpt.Score) -> None:
    print(f"{name:24}{score.success:9.2%}{score.tx_power:13.2f} mW{score.energy_per_slot:13.1f}")


print(f"{'':24}{'success':>9}{'transmit power':>16}{'energy/slot':>13} (mW · symbols)")
# The paper's ξ, and then the fixed one that suits the tracker best on the default traffic.
for xi in (0.01, 0.003):
    for rounding in ("ni", "ml", "map", "track"):
        tried = scenario.replace(xi=xi, rounding=rounding)
        show(f"{rounding}, ξ = {xi}", simulate(tried, slots=options.slots, seed=1))

# The closed loop starts from the paper's ξ.
graph = Flowgraph()
cell = cpt.RetunedCell(scenario, seed=1)
scorer = cpt.Scorer(scenario.n2)
kept = {port.name: blocks.VectorSink() for port in cell.outputs}
for name, sink in kept.items():
    head = blocks.Head(options.slots)
    graph.connect(cell[name], head, sink)
    if name not in ("probability", "xi"):
        graph.connect(head, scorer[name])
graph.run()
show("track, ξ retuned", scorer.score)

print("\nξ in force    slots   mean K")
xis, count = kept["xi"].data, kept["count"].data
for xi in np.unique(xis):
    print(f"{xi:<10g}{np.mean(xis == xi):9.1%}{count[xis == xi].mean():9.1f}")

print("\nstated probability    slots   mean stated   really right")
stated, right = kept["probability"].data, kept["k_hat"].data == count
for low, high in [(0, 0.6), (0.6, 0.7), (0.7, 0.8), (0.8, 0.9), (0.9, 0.99), (0.99, 1)]:
    if (inside := (stated > low) & (stated <= high)).any():
        rates = f"{stated[inside].mean(dtype=float):14.2%}{right[inside].mean():15.2%}"
        print(f"{low:4.2f} to {high:4.2f}{inside.sum():15}{rates}")
