"""What each symbol of a frame tells of a tone, and the spectrum that they give together.

A tone near the carrier looks like the all-ones pilot, and shows only in the reference bursts, the
gap and the downlink's place. Any other shows off the pilot too. Frequencies are in cycles a symbol.
"""

import functools

import numpy as np
import scipy

from ...runtime.arrays import Array
from .residual import Known, Residual
from .slots import SlotModel

# In a slot that is any longer, only a tone that is on the pilot matters.
_LONGEST_UPLINK = 32
# The frame's gain is a little off, so this share of a leak is as bad as noise.
_LEAK_SHARE = 0.02
# A weight above this is taken as 1, which changes nothing but the time taken.
_NEARLY_ONE = 0.85


class Evidence:
    """A residual, with each part weighted by how quiet it is, and the slots only `with_slots`."""

    def __init__(
        self, left: Residual, known: Known, slots: SlotModel, struck: Array | None, with_slots: bool
    ) -> None:
        self.known, self.noise, self._pilots, self._struck = known, left.noise, slots.pilots, struck
        calm = slice(None) if struck is None else ~struck
        self._slots = count = len(left.power[calm]) * (with_slots and len(slots.pilots) > 0)
        self._off_pilot = self._downlink = 0.0
        if count and slots.spare and slots.pilots.shape[1] <= _LONGEST_UPLINK:
            self._off_pilot = self._weight(float(left.off_pilot[calm].sum()) / count)
        if count > 1 and known.places.downlink:
            power = float(left.downlink[calm].sum()) / count
            self._downlink = self._weight(max(power - left.leak, 0) + _LEAK_SHARE * left.leak)
        is_even = self._off_pilot == 1 and (self._downlink == 1 or not known.places.downlink)
        self.values = left.values if is_even and struck is None else left.values * self._spread(1)

    def weights(self, frequency: float) -> Array:
        """Return what each symbol tells of a tone near this frequency."""
        length = self._pilots.shape[1]
        along = self._pilots.conj() @ np.exp(2j * np.pi * frequency * np.arange(length))
        return self._spread(max(1 - float(np.vdot(along, along).real) / length, 0.0))

    def leak(self, frequency: float) -> Array:
        """Return the leak that such a tone could be taken for."""
        downlink, shape = self._downlink_places(), np.zeros(len(self.values), np.complex64)
        shape[downlink] = np.exp(2j * np.pi * frequency * np.arange(downlink.shape[1]))
        return shape

    def strongest(self) -> tuple[float, float]:
        """Return the spectrum's peak: its frequency, and its energy over the noise's."""
        known, points = self.known, 1 << (len(self.values) * 6 // 5).bit_length()
        pilots = self._pilots if self._off_pilot else self._pilots[:0]
        off_pilot = self._off_pilot * self._slots * pilots.shape[1]
        elsewhere = self._downlink * self._slots * known.places.downlink
        shares = _shares_off_pilot(pilots.tobytes(), pilots.shape[1], points)
        power = np.abs(scipy.fft.fft(self.values, points))
        power *= power
        power /= off_pilot * shares + (elsewhere + len(known.where) + known.gap[1])
        peak = int(power.argmax())
        return peak / points, float(power[peak]) / self.noise

    def _weight(self, power: float) -> float:
        return self.noise / power if self.noise < _NEARLY_ONE * power else 1.0

    def _downlink_places(self) -> Array:
        places = self.known.places
        return places.uplink.reshape(places.slots, -1)[:, :1] + np.arange(-places.downlink, 0)

    def _spread(self, share_off_pilot: float) -> Array:
        known, weights = self.known, np.zeros(self.known.places.length, np.float32)
        calm = slice(None) if self._struck is None else ~self._struck
        uplink = known.places.uplink.reshape(known.places.slots, -1)
        weights[known.where] = weights[known.gap[0] : sum(known.gap)] = 1
        weights[uplink[calm]] = self._off_pilot * share_off_pilot
        weights[self._downlink_places()[calm]] = self._downlink
        return weights


@functools.lru_cache(maxsize=16)
def _shares_off_pilot(pilots: bytes, length: int, points: int) -> Array:
    """Return the share of a tone that is off the pilots, at each frequency of a spectrum."""
    rows = np.frombuffer(pilots, np.complex64).reshape(-1, length)
    along = sum((abs(np.fft.fft(row, points)) ** 2 for row in rows), np.zeros(points))
    return np.maximum(1 - along / length, 0).astype(np.float32)
