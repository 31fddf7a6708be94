"""Learning the scale of the estimates with no knowledge of K."""

import numpy as np

from ....runtime.arrays import Array
from ....runtime.model.block import Block, Outputs
from ....runtime.model.parameters import real, whole
from ....runtime.model.ports import Port
from ...settings.limits import MAX_ANTENNAS, MAX_TRAINING_SLOTS, MAX_TRAINING_VALUES
from .step import find_step

# A step within this many standard errors of the wanted one is left alone; or within twice as many,
# if it is also off by so little that a count of 50 would hardly move.
_BY_CHANCE, _HARMLESS = 2, 0.003


class BlindCalibrator(Block):
    """Finds the step a between the clusters of unlabelled estimates x, and puts it right.

        y = `offset` + (x − `offset`) · `step` / a

    It holds the first `slots` back, learns from them, and then scales all slots, those included.
    It finds any a from 0.4 to 2.5. If they show no lattice, or an a that only chance sets apart
    from `step`, it changes nothing.

    >>> rng = np.random.default_rng(1)
    >>> counts = rng.poisson(5, 2000)
    >>> calibrator = BlindCalibrator(1000)
    >>> estimates, _ = calibrator(0.7 * counts + rng.normal(0, 0.05, 2000))
    >>> print(f"{1 / calibrator.scale:.2f}", (estimates.round() == counts).all())
    0.70 True

    Ports: `in` and `out` have `parts` estimates a slot; `scale` has `step` / a once a slot.

    Args:
        slots: how many to learn from. A shorter stream is learnt from when it ends, which a
            call on arrays never does.
        step: what the distance between clusters should be.
        offset: the estimate of an empty slot.
        parts: the estimates in a slot, such as one for each antenna that counts by itself.

    Attributes:
        scale: `step` / a, or 1.
        problem: why no lattice was found, or None.
        slots_learnt: the slots that these rest on; 0 until it has learnt.
    """

    scale = 1.0
    problem: str | None = None
    slots_learnt = 0

    def __init__(
        self, slots: int = 5000, *, step: float = 1.0, offset: float = 0.0, parts: int = 1
    ) -> None:
        self._parts = parts = whole("parts", parts, 1, MAX_ANTENNAS)
        self._slots = whole(
            "slots", slots, 1, min(MAX_TRAINING_SLOTS, MAX_TRAINING_VALUES // parts)
        )
        self._step, self._offset = real("step", step, above=0), real("offset", offset)
        self.inputs = [Port("in", np.float32, items=parts)]
        self.outputs = [Port("out", np.float32, items=parts), Port("scale", np.float32)]
        self.reset()

    def reset(self) -> None:
        self.scale, self.problem, self.slots_learnt = 1.0, None, 0
        self._held: list[Array] = []

    def work(self, estimates: Array) -> Outputs:
        if self.slots_learnt:
            return self._scaled(estimates)
        self._held.append(estimates.copy())
        if self.position + len(estimates) // self._parts < self._slots:
            return self._scaled(estimates[:0])
        return self.flush()

    def flush(self) -> Outputs:
        if not self._held:
            return None
        held, self._held = np.concatenate(self._held), []
        self._learn(held[: self._slots * self._parts])
        return self._scaled(held)

    def _learn(self, estimates: Array) -> None:
        size, error, self.problem = find_step(estimates.astype(float) - self._offset)
        self.slots_learnt = len(estimates) // self._parts
        chance = max(_BY_CHANCE * error, min(2 * _BY_CHANCE * error, _HARMLESS))
        if not self.problem and abs(off := size - self._step) > chance:
            # Just beyond chance, only a part of the difference is believed.
            size -= off * (chance / off) ** 8
            # Rounded, so that the last bits of a machine's sines do not show.
            self.scale = round(self._step / size, 5)

    def _scaled(self, estimates: Array) -> tuple[Array, Array]:
        scale, shift = np.float32(self.scale), np.float32(self._offset * (1 - self.scale))
        with np.errstate(over="ignore"):
            return estimates * scale + shift, np.full(len(estimates) // self._parts, scale)
