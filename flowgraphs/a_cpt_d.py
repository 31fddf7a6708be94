"""A-CPT-D, block by block: each device inverts its channel, so the amplitudes count the devices.

coordinator:  pilot √p·v ─┐
air:           z = h·x + w ←┘
devices:       ĥ = vᴴz/(N₁√p);  pilot s → × ĥ*/|ĥ| → × √ρ/|ĥ|, or silence ─┐
air:                                                       y = Σ h·x + w ←┘
coordinator:   ζ = sᴴy/N₂ → Re ζ/√ρ, plus the silent devices → round
"""

from cptdsp import Flowgraph, blocks, cpt

scenario = cpt.Scenario(scheme="a-cpt-d")
n1, n2, noise_power = scenario.n1, scenario.n2, scenario.noise_power
graph = Flowgraph(seed=1)

# Who is active in each slot, and their channels.
count, path_gain = blocks.Head(1_000_000), cpt.PathGain(scenario.path_gains)
fading = cpt.RayleighFading()
graph.connect(cpt.FixedActivity(5), count, cpt.DeviceSelector(scenario.devices), path_gain, fading)

# Both directions take the same h.
downlink, uplink = cpt.DownlinkChannel(n1), cpt.UplinkChannel(n2)
for channel in (downlink, uplink):
    graph.connect(count, channel["count"])
    graph.connect(fading, channel["h"])

# The coordinator broadcasts, and each device estimates its channel.
estimate = cpt.DownlinkEstimator(n1, dl_power=scenario.dl_power)
beacon = cpt.PilotSource(n1, power=scenario.dl_power)
graph.connect(beacon, downlink, blocks.AWGN(noise_power), estimate)

# Each device undoes that channel's phase, and then its gain.
rotator = cpt.PhasePreRotator(n2)
power = cpt.DynamicPowerControl(
    n2,
    rx_power=scenario.rx_power,
    xi=scenario.xi,
    estimate_noise=noise_power / (n1 * scenario.dl_power),
)
graph.connect(cpt.PilotSource(n2), rotator, power, uplink)
graph.connect(estimate, rotator["estimate"])
graph.connect(estimate, power["estimate"])
graph.connect(path_gain, power["path_gain"])

# The coordinator estimates K.
estimator, rounding = cpt.KEstimator(scenario), cpt.NearestRounding(scenario.devices)
graph.connect(uplink, blocks.AWGN(noise_power), cpt.Correlator(n2), estimator, rounding)

# Only the scorer is told the truth.
scorer = cpt.Scorer()
graph.connect(rounding, scorer["k_hat"])
graph.connect(estimator, scorer["k_relaxed"])
graph.connect(count, scorer["count"])

graph.run()
print(f"A-CPT-D found the right K in {scorer.score.success:.1%} of the slots")
