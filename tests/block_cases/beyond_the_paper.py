import numpy as np

from cptdsp import cpt

random = np.random.default_rng(8)
COUNTS = random.integers(0, 5, 40)
SLOTS, BURSTS = len(COUNTS), COUNTS.sum()
DEVICES = np.concatenate([random.permutation(6)[:count] for count in COUNTS])
GAINS = random.uniform(0.5, 2, BURSTS)


def noise(items):
    return random.standard_normal(2 * items).astype(np.float32).view(np.complex64)


SENT, ESTIMATES, CHANNELS, ARRAY = (noise(n) for n in (5 * BURSTS, BURSTS, 3 * BURSTS, 15 * SLOTS))
AVERAGED = cpt.Scenario(scheme="u-cpt", antennas=3, rx_power_dbm=0)
SELECTING = cpt.Scenario(scheme="a-cpt-s", rx_power_dbm=-10)

CASES = {
    cpt.AntennaSelector: lambda: (cpt.AntennaSelector(5, antennas=3, dl_power=2), SENT),
    cpt.ArrayCorrelator: lambda: (cpt.ArrayCorrelator(5, "zadoff-chu", antennas=3), ARRAY),
    cpt.ArrayCounter: lambda: (cpt.ArrayCounter(SELECTING), ARRAY),
    cpt.ArrayDownlinkChannel: lambda: (
        cpt.ArrayDownlinkChannel(5, antennas=3),
        ARRAY,
        COUNTS,
        CHANNELS,
    ),
    cpt.ArrayUplinkChannel: lambda: (cpt.ArrayUplinkChannel(5, antennas=3), SENT, COUNTS, CHANNELS),
    cpt.AveragedKEstimator: lambda: (cpt.AveragedKEstimator(AVERAGED), ARRAY),
    cpt.CarrierOffset: lambda: (cpt.CarrierOffset(5, offset=0.1, delay=1.5), SENT),
    cpt.CorrelatedFading: lambda: (
        cpt.CorrelatedFading(0.8, devices=6, rician_factor=2, antennas=2),
        COUNTS,
        DEVICES,
        GAINS,
    ),
    cpt.Debiaser: lambda: (cpt.Debiaser(5, estimate_noise=0.3), SENT, GAINS),
    cpt.HoldingSelector: lambda: (cpt.HoldingSelector(6, hold_slots=2.5), np.tile(COUNTS, 20)),
    cpt.PeakLimiter: lambda: (cpt.PeakLimiter(5, peak_power=4), SENT),
    cpt.PilotSelector: lambda: (cpt.PilotSelector(9, antennas=6), DEVICES),
    cpt.ReciprocityMismatch: lambda: (cpt.ReciprocityMismatch(5, phase_deg=30, gain_db=1), SENT),
    cpt.RegularizedPowerControl: lambda: (
        cpt.RegularizedPowerControl(5, arrival_power=2, regularization=0.1),
        SENT,
        ESTIMATES,
        GAINS,
    ),
    cpt.RicianFading: lambda: (cpt.RicianFading(3, antennas=3), GAINS),
    cpt.TimingOffset: lambda: (cpt.TimingOffset(5, offset=0.3), SENT),
}
