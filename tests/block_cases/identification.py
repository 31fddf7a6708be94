import numpy as np

from cptdsp import cpt

random = np.random.default_rng(8)
SIGNATURES = 1j ** random.integers(4, size=(40, 12))
SUMS = ((random.random((30, 40)) < 0.07) @ SIGNATURES + random.normal(0, 0.1, (30, 12))).ravel()
COUNTS = random.integers(5, size=30)
KNOWN = {"power": 1, "noise_power": 0.01, "prior": np.ones(7)}
DETECTORS = (
    cpt.CoherentSearch,
    cpt.CovarianceDescent,
    cpt.MaximumPosteriorSearch,
    cpt.MessagePassing,
)

CASES = {
    **{kind: lambda kind=kind: (kind(SIGNATURES, **KNOWN), SUMS) for kind in DETECTORS},
    cpt.OrthogonalMatchingPursuit: lambda: (
        cpt.OrthogonalMatchingPursuit(SIGNATURES),
        SUMS,
        COUNTS,
    ),
    cpt.SignatureMapper: lambda: (cpt.SignatureMapper(SIGNATURES), random.integers(40, size=50)),
    cpt.CappedPowerControl: lambda: (
        cpt.CappedPowerControl(12, arrival_power=1, floor=0.3),
        SUMS,
        SUMS[:30],
        1 + COUNTS / 4,
    ),
    cpt.CountLikelihood: lambda: (cpt.CountLikelihood(cpt.Scenario(), 6), COUNTS + 0.3),
    cpt.Identifier: lambda: (
        cpt.Identifier(cpt.Identification(devices=40, symbols=14, signatures=SIGNATURES)),
        1e-6 * SUMS,
    ),
    cpt.SetErrors: lambda: (
        cpt.SetErrors(),
        random.integers(-1, 6, (30, 3)).astype(np.int32),
        COUNTS,
        random.integers(6, size=COUNTS.sum()),
    ),
}
