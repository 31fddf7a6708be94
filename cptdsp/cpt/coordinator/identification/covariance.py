"""Maximum likelihood of every device's power, from the slot's covariance."""

from numpy.typing import ArrayLike

from .base import Identifier


class CovarianceML(Identifier):
    """Estimates every device's power by coordinate descent, and names the strong.

    Args:
        threshold: the least power of a device that is named.
    """

    def __init__(
        self,
        signatures: ArrayLike,
        *,
        noise_power: float,
        antennas: int = 1,
        prior: float | ArrayLike = 5,
        threshold: float | None = None,
        count: str | None = None,
        most: int | None = None,
        sweeps: int = 10,
    ) -> None:
        super().__init__(signatures, noise_power, antennas, prior, count, most)
