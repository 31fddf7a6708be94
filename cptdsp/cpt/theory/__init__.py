"""How well a scheme detects K, from formulas: exactly, or as the paper approximates it."""

from typing import TYPE_CHECKING

from ..._lazy import lazy_exports

if TYPE_CHECKING:
    from .coherent import CoherentSum
    from .design import best_split, best_xi, least_symbols
    from .distributions import Distribution
    from .exact import NoTheoryError
    from .paper import silent_devices
    from .prediction import Prediction, likelihoods, predict
    from .student import fit_student_t

__all__ = [
    "CoherentSum",
    "Distribution",
    "NoTheoryError",
    "Prediction",
    "best_split",
    "best_xi",
    "fit_student_t",
    "least_symbols",
    "likelihoods",
    "predict",
    "silent_devices",
]

__getattr__, __dir__ = lazy_exports(__name__)
