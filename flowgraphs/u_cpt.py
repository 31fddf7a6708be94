"""U-CPT, block by block: all active devices send one pilot, and K is read from its power.

devices:      pilot s → × √(p̄/β) ─┐
air:                    Σ h·x + w ←┘
coordinator:            ζ = sᴴy/N → (|ζ|² − σ²/N)/p̄ → round
"""

from cptdsp import Flowgraph, blocks, cpt

scenario = cpt.Scenario(scheme="u-cpt")
symbols = scenario.n1 + scenario.n2
graph = Flowgraph(seed=1)

# Who is active in each slot, and their channels.
count, path_gain = blocks.Head(1_000_000), cpt.PathGain(scenario.path_gains)
fading = cpt.RayleighFading()
graph.connect(cpt.FixedActivity(5), count, cpt.DeviceSelector(scenario.devices), path_gain, fading)

# Each device inverts its mean path gain.
power = cpt.StatisticalPowerControl(symbols, rx_power=scenario.rx_power)
graph.connect(cpt.PilotSource(symbols), power)
graph.connect(path_gain, power["path_gain"])

# The air adds their bursts up.
uplink = cpt.UplinkChannel(symbols)
graph.connect(power, uplink)
graph.connect(count, uplink["count"])
graph.connect(fading, uplink["h"])

# The coordinator estimates K.
estimator, rounding = cpt.KEstimator(scenario), cpt.NearestRounding(scenario.devices)
graph.connect(
    uplink, blocks.AWGN(scenario.noise_power), cpt.Correlator(symbols), estimator, rounding
)

# Only the scorer is told the truth.
scorer = cpt.Scorer()
graph.connect(rounding, scorer["k_hat"])
graph.connect(estimator, scorer["k_relaxed"])
graph.connect(count, scorer["count"])

graph.run()
print(f"U-CPT found the right K in {scorer.score.success:.1%} of the slots")
