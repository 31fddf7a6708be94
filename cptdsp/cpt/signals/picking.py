"""Cutting a part out of a slot, or making room in it."""

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.arrays import Array
from ...runtime.kernels.jit import kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.ports import Port


class PickSymbols(KernelBlock):
    """Of every `symbols` items, gives those at these places. A place outside them gives 0."""

    def __init__(self, symbols: int, places: ArrayLike) -> None:
        self._symbols, self._places = symbols, np.array(places, np.int64).ravel()
        self.inputs = [Port("in", items=symbols)]
        self.outputs = [Port("out", items=len(self._places))]

    def arguments(self) -> Arguments:
        return self._symbols, self._places

    @kernel
    def kernel(position: int, symbols: int, places: Array, x: Array, y: Array) -> None:
        for step in range(len(x) // symbols):
            for n, place in enumerate(places):
                is_inside = 0 <= place < symbols
                y[step * len(places) + n] = x[step * symbols + place] if is_inside else 0
