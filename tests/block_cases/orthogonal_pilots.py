import numpy as np

from cptdsp import cpt

random = np.random.default_rng(16)
SYMBOLS = random.standard_normal(2 * 600).astype(np.float32).view(np.complex64)
POWERS = random.exponential(size=240) * random.integers(0, 9, 240)
SCENARIO = cpt.Scenario(scheme="u-cpt-o", antennas=3, rx_power_dbm=0, noise_dbm=-10)

CASES = {
    cpt.PilotPowerEstimator: lambda: (cpt.PilotPowerEstimator(SCENARIO), POWERS),
    cpt.PilotPowerMeter: lambda: (cpt.PilotPowerMeter(6, "zadoff-chu", antennas=4), SYMBOLS),
    cpt.RandomPilotChoice: lambda: (cpt.RandomPilotChoice(6), POWERS),
}
