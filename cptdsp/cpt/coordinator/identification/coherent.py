"""A beam search for the signatures whose plain sum was heard."""

from numpy.typing import ArrayLike

from .base import Identifier


class CoherentSearch(Identifier):
    """Names devices that invert their channels, so that each arrives with a gain of 1.

    Args:
        gain_error: the variance of a device's gain about 1.
        antennas: 1, since a device can invert only one channel.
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
        gain_error: float = 0,
        width: int = 64,
    ) -> None:
        super().__init__(signatures, noise_power, antennas, prior, count, most)
