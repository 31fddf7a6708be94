"""A-CPT-D, live: watch the correlator's output fall into one cluster for each K.

It runs for a minute, and ends when the windows are closed. With no screen it runs for a moment
and writes pictures instead.
"""

from cptdsp import Flowgraph, blocks, cpt, plot

scenario = cpt.Scenario(scheme="a-cpt-d", rx_power_dbm=-103)
slots_per_second = 2000
seconds = 60 if plot.has_screen() else 2

graph = Flowgraph(seed=1)
slots = blocks.Throttle(slots_per_second)
graph.connect(cpt.PoissonActivity(3), blocks.Head(seconds * slots_per_second), slots)

correlator, estimator = cpt.Correlator(scenario.n2), cpt.KEstimator(scenario)
graph.connect(cpt.Cell(scenario, slots), correlator, estimator)
graph.connect(correlator, plot.ConstellationScope(title="ζ, in √mW"))
graph.connect(estimator, plot.TimeScope(samples=100, title="K before rounding"))
graph.connect(estimator, cpt.NearestRounding(), plot.HistogramScope(title="detected K"))

graph.run()
print(f"showed {slots.position:,} slots")
