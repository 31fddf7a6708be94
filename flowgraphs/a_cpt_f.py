"""A-CPT-F from the ready-made chains: the devices correct their phase, but not their fading."""

from cptdsp import Flowgraph, blocks, cpt

scenario = cpt.Scenario(scheme="a-cpt-f")
air, device, coordinator = cpt.Air(scenario), cpt.Device(scenario), cpt.Coordinator(scenario)
count, scorer = blocks.Head(1_000_000), cpt.Scorer()

graph = Flowgraph(seed=1)
graph.connect(cpt.FixedActivity(5), count, air["count"])
graph.connect(cpt.Beacon(scenario), air["beacon"])
graph.connect(air["downlink"], device["downlink"])
graph.connect(air["path_gain"], device["path_gain"])
graph.connect(device["uplink"], air["uplink"])
graph.connect(air["received"], coordinator["received"])
graph.connect(coordinator["k_hat"], scorer["k_hat"])
graph.connect(coordinator["k_relaxed"], scorer["k_relaxed"])
graph.connect(count, scorer["count"])

graph.run()
print(f"A-CPT-F found the right K in {scorer.score.success:.1%} of the slots")
