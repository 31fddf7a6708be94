"""What the tracking loops share."""

# Added to a decaying average, it keeps it from the denormal numbers, which are slow.
TINY = 1e-100


def loop_gains(bandwidth: float, damping: float = 0.5**0.5) -> tuple[float, float]:
    """Return the proportional and integral gains of a second-order loop.

    `bandwidth` is the one-sided noise bandwidth over the update rate, and the detector's slope is
    1. The formula is that of Rice, Digital Communications: A Discrete-Time Approach, appendix C.
    """
    angle = bandwidth / (damping + 1 / (4 * damping))
    scale = 4 * angle / (1 + 2 * damping * angle + angle**2)
    return scale * damping, scale * angle
