"""Blocks that drop, repeat and regroup items of any type."""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Array, is_computable
from ...runtime.errors import WiringError
from ...runtime.kernels.jit import inline, kernel
from ...runtime.model.compiled import Arguments, KernelBlock
from ...runtime.model.parameters import whole
from ...runtime.model.ports import Port
from ._ports import lettered

# A step's items must all be in memory at once.
_MOST_ITEMS = 1 << 24


@inline
def _copy(x: Array, start: int, stride: int, y: Array, to: int, step: int, count: int) -> None:
    """y[to::step] = x[start::stride], for `count` items that may be vectors."""
    width = 1 if x.ndim == 1 else x.strides[0] // x.itemsize
    for n in range(count):
        for k in range(width):
            y.flat[(to + n * step) * width + k] = x.flat[(start + n * stride) * width + k]


class _Regrouping(KernelBlock):
    inputs: Sequence[Port] = (Port("in", None),)
    outputs: Sequence[Port] = (Port("out", None),)

    def reset(self) -> None:
        dtype = np.dtype(self.inputs[0].dtype)
        if dtype.kind in "iufc" and not is_computable(dtype):
            raise WiringError(f"it cannot move {dtype}; change the type with blocks.Function")


class KeepOneIn(_Regrouping):
    """y[m] = x[m·n]: the first of every `n` items. Nothing is filtered, so a signal may alias.

    To keep another than the first, put a `Skip` before it.

    >>> KeepOneIn(3)([0, 1, 2, 3, 4, 5])
    array([0, 3])
    """

    def __init__(self, n: int) -> None:
        self.inputs = (Port("in", None, items=whole("KeepOneIn n", n, 1, _MOST_ITEMS)),)

    def arguments(self) -> Arguments:
        return (self.inputs[0]._room,)

    @kernel
    def kernel(position: int, n: int, x: Array, y: Array) -> None:
        _copy(x, 0, n, y, 0, 1, len(y))


class Repeat(_Regrouping):
    """y[m] = x[⌊m / n⌋]: each item `n` times, which makes rectangular pulses of symbols.

    >>> Repeat(3)([1, 2])
    array([1, 1, 1, 2, 2, 2])
    """

    def __init__(self, n: int) -> None:
        self.outputs = (Port("out", None, items=whole("Repeat n", n, 1, _MOST_ITEMS)),)

    def arguments(self) -> Arguments:
        return (self.outputs[0]._room,)

    @kernel
    def kernel(position: int, n: int, x: Array, y: Array) -> None:
        for m in range(len(x)):
            _copy(x, m, 0, y, m * n, 1, n)


class Interleave(_Regrouping):
    """Takes an item from each input in turn: a[0], b[0], a[1], b[1], …

    The tags of a round go to its first item.

    >>> Interleave()([1, 2], [10, 20])
    array([ 1, 10,  2, 20])

    Args:
        inputs: how many, up to 128, all of one type. Their ports are named as those of `Add`.
    """

    def __init__(self, inputs: int = 2) -> None:
        self.inputs = lettered("Interleave inputs", inputs)
        self.outputs = (Port("out", None, items=len(self.inputs)),)

    @kernel
    def kernel(position: int, *streams: Array) -> None:
        inputs, y = streams[:-1], streams[-1]
        for k in range(len(inputs)):
            _copy(inputs[k], 0, 1, y, k, len(inputs), len(inputs[k]))


class Deinterleave(_Regrouping):
    """Deals items to the outputs in turn, and so undoes `Interleave`.

    The items of a round count as simultaneous, like the channels of a recording: every output
    gets the round's tags, and the time of its first item.

    >>> Deinterleave()([1, 10, 2, 20])
    (array([1, 2]), array([10, 20]))

    Args:
        outputs: how many, up to 128. Their ports are `a`, `b` and so on.
    """

    def __init__(self, outputs: int = 2) -> None:
        self.outputs = lettered("Deinterleave outputs", outputs)
        self.inputs = (Port("in", None, items=len(self.outputs)),)

    @kernel
    def kernel(position: int, x: Array, *outputs: Array) -> None:
        for k in range(len(outputs)):
            _copy(x, k, len(outputs), outputs[k], 0, 1, len(outputs[k]))


class _Reshaping(_Regrouping):
    _only_reshapes = True

    @kernel
    def kernel(position: int, x: Array, y: Array) -> None:
        for n in range(x.size):
            y.flat[n] = x.flat[n]


class StreamToVector(_Reshaping):
    """Makes one item, a vector, of every `n`. Rate and spans then count vectors.

    >>> StreamToVector(2)([1, 2, 3, 4]).tolist()
    [[1, 2], [3, 4]]
    """

    def __init__(self, n: int) -> None:
        self.inputs = (Port("in", None, items=whole("StreamToVector n", n, 1, _MOST_ITEMS)),)

    def _typed_outputs(self) -> Sequence[Port]:
        port = self.inputs[0]
        return [Port("out", port.dtype, shape=(port._room, *port.shape))]


class VectorToStream(_Reshaping):
    """Gives the elements of each vector one after another, and so undoes `StreamToVector`.

    >>> VectorToStream()([[1, 2], [3, 4]])
    array([1, 2, 3, 4])
    """

    def _typed_outputs(self) -> Sequence[Port]:
        port = self.inputs[0]
        if not port.shape:
            raise WiringError(f"{self} takes vectors, but is fed plain {port.type_name}")
        return [Port("out", port.dtype, shape=port.shape[1:], items=port.shape[0])]
