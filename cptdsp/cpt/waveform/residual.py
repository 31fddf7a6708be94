"""What is left of a frame once all that should be there is taken away.

That is noise and faults. It can be seen in the reference bursts, in the gap, and in the part of
each slot that is off the pilot. The downlink's place may hold a leak, which is alike in every slot,
so there only what differs from slot to slot counts. Here and in the stages that read the residual,
the reference has a power of 1.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from . import frame
from .frame import Layout
from .slots import SlotModel

# The pulse's own imperfection is below this. Nothing fainter counts as evidence of a fault.
_LEAST_NOISE = 3e-5


class Known(NamedTuple):
    """The reference bursts and the gap of a frame, less any that something has struck."""

    places: Layout
    symbols: Array
    where: Array
    """The place of each of `symbols` in the frame."""
    starts: Array
    sizes: Array
    knots: Array
    """The middle of each burst."""
    gap: tuple[int, int] = (frame.SYNC + frame.HEADER, frame.GAP)
    """Its start and its length."""

    @classmethod
    def of(cls, places: Layout, symbols: Array) -> "Known":
        return cls(places, symbols, places.reference, places.starts, places.sizes, places.middles)

    def only(self, bursts: Array) -> "Known":
        """Keep the bursts that are marked True."""
        kept = np.repeat(bursts, self.sizes)
        each = self.starts[bursts], self.sizes[bursts], self.knots[bursts]
        return Known(self.places, self.symbols[kept], self.where[kept], *each, self.gap)

    def filled(self, symbols: Array) -> Array:
        """Return the best guess of what was sent: the known symbols, and else those heard."""
        sent = np.where(np.isfinite(symbols), symbols, 0)
        sent[self.where], sent[self.gap[0] : sum(self.gap)] = self.symbols, 0
        return sent


class Residual(NamedTuple):
    values: Array
    """For each symbol of the frame; 0 where nothing is known, and in a slot that is not finite."""
    noise: float
    """Its power in the reference bursts and the gap."""
    off_pilot: Array
    """Each slot's power off the pilots, for one dimension."""
    power: Array
    """Each slot's mean power."""
    quadrature: Array
    """Twice the square of the imaginary part along each slot's pilot."""
    downlink: Array
    """The mean power in the place of each slot's downlink."""
    leak: float
    """How much of that power is alike in all slots."""


def residual(symbols: Array, known: Known, slots: SlotModel) -> Residual:
    places = known.places
    values, powers = np.zeros(len(symbols), np.complex64), np.zeros((4, places.slots), np.float32)
    energy = _subtract_known(symbols, known.symbols, known.where, known.gap, values)
    leak = 0.0
    if len(slots.pilots):
        leak = _subtract_slots(
            symbols, places.uplink, places.downlink, slots.pilots, values, powers
        )
    noise = max(energy / (len(known.where) + known.gap[1]), _LEAST_NOISE)
    return Residual(values, noise, powers[0], powers[1], powers[2], powers[3], leak)


@kernel
def _subtract_known(
    symbols: Array, known: Array, where: Array, gap: tuple[int, int], values: Array
) -> float:
    energy = 0.0
    for i in range(len(where) + gap[1]):
        k = where[i] if i < len(where) else gap[0] + i - len(where)
        values[k] = symbols[k] - known[i] if i < len(where) else symbols[k]
        energy += values[k].real ** 2 + values[k].imag ** 2
    return energy


@kernel
def _subtract_slots(
    symbols: Array, uplink: Array, downlink: int, pilots: Array, values: Array, powers: Array
) -> float:
    """Fill in the slots' values and powers, and return the leak's power."""
    count, length = pilots.shape
    for slot in range(powers.shape[1]):
        first = uplink[slot * length]
        total = off = leak = np.float32(0)
        for k in range(first - downlink, first):
            heard = symbols[np.uint64(k)]
            leak += heard.real * heard.real + heard.imag * heard.imag
        for k in range(first, first + length):
            heard = symbols[np.uint64(k)]
            total += heard.real * heard.real + heard.imag * heard.imag
        if not total + leak < np.inf:
            continue
        for pilot in range(count):
            along, off = np.complex64(0), np.float32(0)
            for n in range(length):
                along += symbols[np.uint64(first + n)] * pilots[pilot, n].conjugate()
            for n in range(length):
                at = np.uint64(first + n)
                rest = (values[at] if pilot else symbols[at]) - along * pilots[pilot, n]
                values[at] = rest
                off += rest.real * rest.real + rest.imag * rest.imag
            if not pilot:
                powers[2, slot] = 2 * along.imag * along.imag
        powers[0, slot], powers[1, slot] = off / max(length - count, 1), total / length
        powers[3, slot] = leak / max(downlink, 1)
    steady = np.float32(0)
    for before in range(1, downlink + 1):
        mean, used = np.complex64(0), 0
        for slot in range(powers.shape[1]):
            if powers[3, slot]:
                mean, used = mean + symbols[np.uint64(uplink[slot * length] - before)], used + 1
        mean *= np.float32(1 / max(used, 1))
        for slot in range(powers.shape[1]):
            if powers[3, slot]:
                at = np.uint64(uplink[slot * length] - before)
                values[at] = symbols[at] - mean
        steady += mean.real * mean.real + mean.imag * mean.imag
    return float(steady) / max(downlink, 1)
