import numpy as np

from cptdsp import cpt

random = np.random.default_rng(8)
# Long enough for several lessons, and high enough to make the tracker grow.
ESTIMATES = np.repeat([3, 40, np.nan, 2], [200, 150, 2, 150]) + random.normal(0, 0.3, 502)
SMALL = cpt.Scenario(devices=50)

CASES = {
    cpt.BurstyActivity: lambda: (cpt.BurstyActivity(5, burst_slots=20, quiet_slots=50), 1500),
    cpt.MaximumPosteriorRounding: lambda: (cpt.MaximumPosteriorRounding(SMALL), ESTIMATES),
    cpt.TrackingDetector: lambda: (cpt.TrackingDetector(SMALL, probability=True), ESTIMATES),
    cpt.RetunedCell: lambda: (
        cpt.RetunedCell(cpt.Scenario(devices=15, active=12), epoch_slots=16, seed=1),
        50,
    ),
}
