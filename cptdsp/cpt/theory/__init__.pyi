from .design import best_split as best_split, best_xi as best_xi, least_symbols as least_symbols
from .parts import (
    CoherentSum as CoherentSum,
    Distribution as Distribution,
    NoTheoryError as NoTheoryError,
    silent_devices as silent_devices,
)
from .prediction import Prediction as Prediction, likelihoods as likelihoods, predict as predict
from .student import fit_student_t as fit_student_t
