"""A local search for the most probable set of fading devices."""

from numpy.typing import ArrayLike

from .base import Identifier


class MaximumPosteriorSearch(Identifier):
    """Looks for the most probable set, where each device fades with a known mean power.

    Args:
        threshold: what each device named must add to the log-posterior.
    """

    def __init__(
        self,
        signatures: ArrayLike,
        *,
        noise_power: float,
        antennas: int = 1,
        prior: float | ArrayLike = 5,
        threshold: float = 0,
        count: str | None = None,
        most: int | None = None,
    ) -> None:
        super().__init__(signatures, noise_power, antennas, prior, count, most)
