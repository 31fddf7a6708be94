import numpy as np

from cptdsp import cpt

random = np.random.default_rng(2)


def noise(length, scale=1.0):
    return (scale * random.standard_normal(2 * length)).astype(np.float32).view(np.complex64)


COUNT = random.integers(0, 5, 60)
H = noise(COUNT.sum())
GAIN = random.uniform(0.5, 2, len(H))
UP, DOWN = noise(3 * len(H)), noise(3 * len(COUNT))
SCENARIO = cpt.Scenario(n1=3, n2=3, traffic="poisson", pilot="zadoff-chu")

CASES = {
    cpt.Air: lambda: (cpt.Air(SCENARIO), COUNT, UP, DOWN),
    cpt.Beacon: lambda: (cpt.Beacon(SCENARIO), 50),
    cpt.BernoulliActivity: lambda: (cpt.BernoulliActivity(0.1, devices=40), 200),
    cpt.Cell: lambda: (cpt.Cell(SCENARIO, energy=True), 100),
    cpt.Coordinator: lambda: (cpt.Coordinator(SCENARIO), DOWN * 1e-5),
    cpt.Correlator: lambda: (cpt.Correlator(3, "zadoff-chu"), UP),
    cpt.Device: lambda: (cpt.Device(SCENARIO), GAIN, UP),
    cpt.DeviceSelector: lambda: (cpt.DeviceSelector(6), COUNT),
    cpt.DownlinkChannel: lambda: (cpt.DownlinkChannel(3), DOWN, COUNT, H),
    cpt.DownlinkEstimator: lambda: (cpt.DownlinkEstimator(3, dl_power=2), UP),
    cpt.DynamicPowerControl: lambda: (cpt.DynamicPowerControl(3, rx_power=1, xi=0.2), UP, H, GAIN),
    cpt.EnergyMeter: lambda: (cpt.EnergyMeter(3), UP, COUNT),
    cpt.FixedActivity: lambda: (cpt.FixedActivity(3), 50),
    cpt.KEstimator: lambda: (cpt.KEstimator(SCENARIO), H * 1e-5),
    cpt.NearestRounding: lambda: (cpt.NearestRounding(4), 3 * H.real),
    cpt.PathGain: lambda: (cpt.PathGain(GAIN), COUNT),
    cpt.PhasePreRotator: lambda: (cpt.PhasePreRotator(3), UP, H),
    cpt.PilotSource: lambda: (cpt.PilotSource(3, "zadoff-chu"), 200),
    cpt.PoissonActivity: lambda: (cpt.PoissonActivity(4), 200),
    cpt.RayleighFading: lambda: (cpt.RayleighFading(), GAIN),
    cpt.Scorer: lambda: (cpt.Scorer(3), COUNT[::-1], GAIN[:60], COUNT, GAIN[-60:]),
    cpt.SequenceActivity: lambda: (cpt.SequenceActivity(COUNT), 60),
    cpt.StatisticalPowerControl: lambda: (cpt.StatisticalPowerControl(3, rx_power=2), UP, GAIN),
    cpt.UplinkChannel: lambda: (cpt.UplinkChannel(3), UP, COUNT, H),
}
