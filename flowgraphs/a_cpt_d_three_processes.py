"""A-CPT-D with the devices, the air and the coordinator in a process each.

The graph is wired as for one process. Two calls of `place` split it, and change no bit.
"""

from cptdsp import Flowgraph, blocks, cpt

scenario = cpt.Scenario(scheme="a-cpt-d")
air, device, coordinator = cpt.Air(scenario), cpt.Device(scenario), cpt.Coordinator(scenario)
beacon, activity, count = cpt.Beacon(scenario), cpt.FixedActivity(5), blocks.Head(500_000)
scorer, digest = cpt.Scorer(), blocks.DigestSink()

graph = Flowgraph(seed=1)
graph.connect(activity, count, air["count"])
graph.connect(beacon, air["beacon"])
graph.connect(air["downlink"], device["downlink"])
graph.connect(air["path_gain"], device["path_gain"])
graph.connect(device["uplink"], air["uplink"])
graph.connect(air["received"], coordinator["received"])
graph.connect(coordinator["k_hat"], scorer["k_hat"])
graph.connect(coordinator["k_relaxed"], scorer["k_relaxed"])
graph.connect(count, scorer["count"])
graph.connect(coordinator["k_hat"], digest)

graph.run()
print(f"one process:     {scorer.score.success:.2%} right, digest {digest.digest[:16]}")

# The coordinator and the scorer stay in this process. The beacon is made where it is heard.
graph.place("air", activity, count, beacon, air)
graph.place("devices", device)
graph.run()
print(f"three processes: {scorer.score.success:.2%} right, digest {digest.digest[:16]}")
