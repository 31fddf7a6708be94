"""Approximate message passing."""

from numpy.typing import ArrayLike

from .base import Identifier


class MessagePassing(Identifier):
    """Estimates all gains by approximate message passing (AMP), and names the likely devices.

    Args:
        threshold: the least log-odds of a device that is named.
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
        iterations: int = 30,
    ) -> None:
        super().__init__(signatures, noise_power, antennas, prior, count, most)
