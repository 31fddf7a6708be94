import numpy as np

from cptdsp import cpt

random = np.random.default_rng(11)
COUNT = random.poisson(3, 300)
ESTIMATES = 0.8 * COUNT + random.normal(0, 0.05, 300)
DEVICE = random.integers(0, 6, COUNT.sum())
BURSTS = random.standard_normal(8 * len(DEVICE)).astype(np.float32).view(np.complex64)

CASES = {
    cpt.BlindCalibrator: lambda: (cpt.BlindCalibrator(100, parts=2), ESTIMATES),
    cpt.GainCorrector: lambda: (cpt.GainCorrector(4, BURSTS[:6]), BURSTS, DEVICE),
    cpt.GainLearner: lambda: (cpt.GainLearner(6), ESTIMATES, COUNT, DEVICE),
}
