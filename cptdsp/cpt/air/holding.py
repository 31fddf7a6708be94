"""Which devices are active, when each stays so for a while."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import ParameterError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.kernels.random import fill_uniform
from ...runtime.model.compiled import Arguments, CountedPosition, KernelBlock, Random, State
from ...runtime.model.parameters import Parameter, whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_DEVICES

_BATCH = 1024
# More early departures than this, beyond one for each active device, are not made up for.
_MOST_CREDIT = 200.0


class HoldingSelector(KernelBlock, Random):
    """Picks each slot's K active devices out of Q, so that each stays for `hold_slots` on average.

    When K falls, that many leave, and when it rises, that many wake. A device can also leave as
    another wakes, which K does not show. The block adds as many such swaps, at random, as it takes
    for K / `hold_slots` devices to leave in a slot on average. Every active device is as likely
    to leave, and every idle one to wake.

    It thus suits any sequence of K. Stays are shorter only if K falls too often to allow them, and
    longer only if too few devices are idle to take over.

    >>> chosen = HoldingSelector(1000, hold_slots=10, seed=1)([1] * 100_000)
    >>> print(f"{np.mean(chosen[1:] == chosen[:-1]):.2f}")
    0.90

    Ports: `count` is K for each slot; `out` is a number from 0 to Q − 1 for each active device.
    """

    inputs = (Port("count", np.int32),)
    outputs = (Port("out", np.int32, per="count"),)
    hold_slots = Parameter(float, at_least=1, at_most=1e9)
    # All devices, with the active ones first.
    _order = State()
    # The latest K, and the random numbers used so far.
    _progress = State([0, 0])
    # The departures that are overdue.
    _owed = State(0.0)
    devices: int

    def __init__(self, devices: int, *, hold_slots: float, seed: int | None = None) -> None:
        self.devices = whole("devices", devices, 1, MAX_DEVICES)
        self.hold_slots = hold_slots
        self.seed = seed

    def reset(self) -> None:
        self._order = np.arange(self.devices, dtype=np.int32)

    def arguments(self) -> Arguments:
        return self.key, self.hold_slots

    @kernel
    def kernel(
        position: CountedPosition,
        key: np.uint64,
        hold_slots: float,
        order: Array,
        progress: Array,
        owed: Array,
        count: Array,
        out: Array,
    ) -> None:
        before, used, devices = progress[0], progress[1], len(order)
        draws, at, burst = np.empty(0), 0, 0
        for slot in range(len(count)):
            now = int(count[slot])
            if now > devices:
                raise ParameterError("a slot has more active devices than there are devices")
            if at + 2 * now + before > len(draws):
                used, at, draws = used + at, 0, np.empty(2 * now + before + _BATCH)
                fill_uniform(key, used, draws)

            may_stay, swaps = min(before, now), 0
            due = owed[0] + before / hold_slots - (before - may_stay)
            # What is due is paid off over one stay, so that swaps come at random and not in step.
            for _ in range(may_stay):
                swaps += draws[at] * hold_slots * may_stay < due
                at += 1
            swaps = min(swaps, devices - max(before, now))
            owed[0] = min(max(due - swaps, -_MOST_CREDIT - now), _MOST_CREDIT + 2 * now)

            staying = may_stay - swaps
            for last in range(before - 1, staying - 1, -1):
                _swap(order, last, int(draws[at] * (last + 1)))
                at += 1
            for woken in range(now - staying):
                # Those from `before` on were idle, so none that has just left comes back at once.
                idle = before + woken
                _swap(order, idle, idle + int(draws[at] * (devices - idle)))
                _swap(order, idle, staying + woken)
                at += 1
            for place in range(now):
                out[np.uint64(burst + place)] = order[np.uint64(place)]
            before, burst = now, burst + now
        progress[0], progress[1] = before, used + at


@inline
def _swap(order: Array, one: int, other: int) -> None:
    order[one], order[other] = order[other], order[one]
