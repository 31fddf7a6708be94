"""A device's choice of a pilot, when no downlink tells it anything."""

import numpy as np

from ...random import integers
from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock, Random
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ..settings.limits import MAX_SYMBOLS
from ..signals.bursts import PATH_GAIN


class RandomPilotChoice(KernelBlock, Random):
    """Lets each active device draw one of N pilots, all as likely, and anew in every slot.

    >>> sorted(set(RandomPilotChoice(3, seed=1)(np.ones(100)).tolist()))
    [0, 1, 2]

    Ports: `path_gain` has an item for each active device, whose value plays no part; `out` is
    that device's pilot, from 0 to N − 1, as `PilotSelector` takes it.
    """

    inputs = (PATH_GAIN,)
    outputs = (Port("out", np.int32),)

    def __init__(self, pilots: int, *, seed: int | None = None) -> None:
        self._pilots = whole("pilots", pilots, 1, MAX_SYMBOLS)
        self.seed = seed

    def arguments(self) -> Arguments:
        return self.key, self._pilots

    @kernel
    def kernel(position: int, key: np.uint64, pilots: int, path_gain: Array, out: Array) -> None:
        draws = integers(key, position, len(out), pilots)
        for device in range(len(out)):
            out[device] = draws[device]
