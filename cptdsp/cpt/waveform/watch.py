"""How closely each frame of a channel is looked at.

The search for faint faults takes as long as the rest of the receiver. So once a channel has been
clean for a while, it is made only on some frames, and on any whose error has risen.
"""

from typing import NamedTuple

_ALERT_FRAMES, _SEARCH_ONE_IN, _DIAGNOSE_ONE_IN = 32, 8, 128
# Noise alone raises a frame's error this much in about one frame of 200.
_RISEN = 1.12


class Effort(NamedTuple):
    calm_error: float
    """In mW. A frame whose known symbols have less error than this is not searched."""
    diagnose: bool
    """Whether to measure the distortion that cannot be mended."""


class Watch:
    def __init__(self) -> None:
        self._frames = self._clean = 0
        self._usual_error = 0.0

    def effort(self) -> Effort:
        is_calm = self._clean >= _ALERT_FRAMES and self._frames % _SEARCH_ONE_IN
        diagnose = self._frames < _ALERT_FRAMES or not self._frames % _DIAGNOSE_ONE_IN
        return Effort(_RISEN * self._usual_error if is_calm else 0.0, diagnose)

    def saw(self, error: float, was_mended: bool) -> None:
        self._frames += 1
        self._clean = 0 if was_mended else self._clean + 1
        # Quick to fall and slow to rise, so that one loud frame hides no later fault.
        error = min(error, _RISEN * self._usual_error) if self._clean > 1 else error
        share = 1 / min(max(self._clean, 1), _ALERT_FRAMES)
        self._usual_error = min(
            self._usual_error + share * (error - self._usual_error), 1.2 * error
        )
