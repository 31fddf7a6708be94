import numpy as np

from cptdsp import cpt

random = np.random.default_rng(6)
ESTIMATES = np.append(random.uniform(-1, 14, 400), [np.nan, np.inf]).astype(np.float32)
ZETA = (3e-6 * ESTIMATES).astype(np.complex64) + np.complex64(2e-6j)
SMALL = cpt.Scenario(devices=12)

CASES = {
    cpt.MaximumLikelihoodRounding: lambda: (cpt.MaximumLikelihoodRounding(SMALL), ESTIMATES),
    cpt.OptimumDetector: lambda: (cpt.OptimumDetector(SMALL.replace(scheme="u-cpt")), ZETA),
    cpt.FiniteSumEstimator: lambda: (cpt.FiniteSumEstimator(SMALL), ZETA),
}
