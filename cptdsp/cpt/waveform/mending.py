"""Mending a frame: its mirror image, echoes and tones, each only where the evidence is clear.

Each fault hides the others as if it were noise. So the stages take turns, and each fits its own
fault again on what the rest have left.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .bursts import either, markers_among, struck_off_pilot, struck_on_pilot
from .echoes import fit_echoes, shows_echo, without_echoes
from .evidence import Evidence
from .images import Image, Mirror, fit_image, shows_image
from .levels import Levelled, level
from .reference_fits import correct
from .residual import Known, residual
from .slots import SlotModel
from .tones import Tone, fit_tone, is_absent, is_borne_out, suspected_tone

MOST_TONES = 6
_MOST_ROUNDS = MOST_TONES + 4
# A round that leaves more than this share of the error was the last that is needed.
_SETTLED = 0.93
_RESTLESS = 1.3


class Heard(NamedTuple):
    """A frame as it leaves the matched filter."""

    symbols: Array
    mirror: Mirror
    dc_turn: float
    """How far the DC turns from one symbol to the next, in radians."""
    misfit: float
    reference: float
    calm_error: float
    """As `Effort` has it. Both are in mW."""
    slots: SlotModel


def mend(heard: Heard, known: Known) -> "Mender | None":
    """Level and mend a frame; None if its known symbols are not finite."""
    mender = _mended(heard, known, None)
    if mender is None or (struck := mender.struck) is None:
        return mender
    # A burst near the carrier may have passed for tones, or bent a marker's gain.
    used = ~markers_among(struck, known)
    if mender.tones or not used.all():
        return _mended(heard, known.only(used), either(struck, mender.struck_at_first))
    return mender


def _mended(heard: Heard, known: Known, avoided: Array | None) -> "Mender | None":
    if (levelled := level(heard.symbols, known, heard.dc_turn, heard.misfit)) is None:
        return None
    mender = Mender(heard, levelled, avoided, trusts_slots=True)
    if not mender.tones or (mender.is_borne_out() and not mender.is_restless()):
        return mender
    # The slots may have misled it, as a leak that turns does.
    other = Mender(heard, levelled, avoided, trusts_slots=False)
    return min(mender, other, key=Mender.disorder)


class Mender:
    """One frame, and the faults that are found in it.

    Args:
        avoided: True for the slots that are not to be looked at for tones.
        trusts_slots: whether any slots are.

    Attributes:
        frame: with the faults taken out.
        left: what is still wrong with it.
        struck, struck_at_first: True for each slot under a foreign burst, after mending and
            before; None if none is.
    """

    def __init__(
        self, heard: Heard, levelled: Levelled, avoided: Array | None, trusts_slots: bool
    ) -> None:
        self._heard, self._levelled = heard, levelled
        self._avoided, self._trusts_slots = avoided, trusts_slots
        self._dc = heard.dc_turn / (2 * math.pi)
        self.image: Image | None = None
        self.echoes: Array | None = None
        self.tones: list[Tone] = []
        self._with_tones = levelled.symbols
        self._look_at(levelled)
        self.struck = self.struck_at_first = self._all_struck()
        if self.left.noise * heard.reference >= heard.calm_error and self._shows_a_fault():
            with np.errstate(invalid="ignore", over="ignore"):  # A slot may hold any value.
                self._take_turns()
            self.struck = self._all_struck()

    def is_borne_out(self) -> bool:
        return all(is_borne_out(tone, self.left, self.frame.known, self._dc) for tone in self.tones)

    def is_restless(self) -> bool:
        return self.disorder() > _RESTLESS * self.left.noise

    def disorder(self) -> float:
        """Return the mean of the error in the known symbols and across the pilot, in Im ζ."""
        calm = self.left.quadrature[slice(None) if self.struck is None else ~self.struck]
        is_known = self._heard.slots.coherent and len(calm)
        return (self.left.noise + (float(calm.mean()) if is_known else 0.0)) / 2

    def _shows_a_fault(self) -> bool:
        """Take a quick look for each."""
        known = self.frame.known
        return (
            suspected_tone(self._evidence(self._trusts_slots)) is not None
            or shows_echo(self.left, known)
            or shows_image(self.left, known, self._heard.mirror, self.frame.logs)
        )

    def _take_turns(self) -> None:
        for _ in range(_MOST_ROUNDS):
            before = self.left.noise
            self._fit_image()
            self._fit_echoes()
            # One a round, since what an echo puts off the pilot looks like faint tones.
            olds = list(self.tones)
            if (new := self._tone(None) if len(olds) < MOST_TONES else None) is not None:
                self._replace_tone(None, new)
            for old in olds:
                self._replace_tone(old, self._tone(old))
            if new is None and self.left.noise > _SETTLED * before:
                return

    def _fit_image(self) -> None:
        old = self.image
        self.image = fit_image(self.left, self.frame.known, self._images, old)
        if self.image is not old:
            self._undo_path()

    def _fit_echoes(self) -> None:
        old = self.echoes
        self.echoes = fit_echoes(self.left, self.frame.known, self.frame.symbols, old)
        if self.echoes is not old:
            self._undo_path()

    def _tone(self, old: Tone | None) -> Tone | None:
        """Fit an old tone again, or a new one. Where the slots mislead, do without them."""
        for with_slots in (True, False) if self._trusts_slots else (False,):
            evidence = self._evidence(with_slots)
            near = suspected_tone(evidence) if old is None else old.frequency
            tone = None if near is None else fit_tone(evidence, near, self._dc, old)
            if tone is None or not is_absent(tone, self.left, evidence.known, self._dc, old):
                return tone
        return None

    def _replace_tone(self, old: Tone | None, new: Tone | None) -> None:
        self.tones = [tone for tone in (*self.tones, new) if tone is not None and tone is not old]
        self._undo_tones()

    @functools.cached_property
    def _images(self) -> list[Array]:
        """The receiver's image and a transmitter's, on the scale of the levelled symbols."""
        symbols, known, logs = self._levelled[:3]
        mirrored = self._heard.mirror(0, len(symbols))
        return [correct(mirrored, 0j, 0.0, known.knots, logs), symbols.conj()]

    def _undo_path(self) -> None:
        """Undo the image and the echoes, the last to befall the signal first."""
        symbols = self._levelled.symbols
        if self.image is not None:
            symbols = symbols - np.complex64(self.image.level) * self.image.symbols
        if self.echoes is not None:
            symbols = without_echoes(symbols, self.echoes)
        self._with_tones = symbols
        self._undo_tones()

    def _undo_tones(self) -> None:
        """Take the tones out where they were measured, and set the levels again."""
        symbols, known, logs = self._with_tones, self._levelled.known, self._levelled.logs
        for tone in self.tones:
            symbols = symbols - tone.symbols
        self._look_at(level(symbols, known, self._heard.dc_turn, earlier=logs) or self._levelled)

    def _look_at(self, frame: Levelled) -> None:
        heard = self._heard
        self.frame, self.left = frame, residual(frame.symbols, frame.known, heard.slots)
        self._struck = struck_off_pilot(self.left, frame.known, heard.slots, heard.reference)

    def _all_struck(self) -> Array | None:
        """Two tones that beat look like bursts on the pilot, so those are not avoided at once."""
        heard = self._heard
        on_pilot = struck_on_pilot(self.left, self.frame.known, heard.slots, heard.reference)
        return either(self._struck, on_pilot)

    def _evidence(self, with_slots: bool) -> Evidence:
        avoided = either(self._struck, self._avoided)
        return Evidence(self.left, self.frame.known, self._heard.slots, avoided, with_slots)
