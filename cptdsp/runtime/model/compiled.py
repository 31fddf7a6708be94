"""Blocks that are one compiled kernel, and what such a block can declare."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, read_only
from ..errors import BlockError, ParameterError
from ..kernels.keys import derive_key
from .block import Block, Outputs
from .parameters import whole
from .ports import Span, count_input

# A number, a C-contiguous array, or a tuple of those.
Argument = complex | np.number | Array | tuple["Argument", ...]
Arguments = tuple[Argument, ...]
# The `position` of a kernel with `per` ports: the steps and the bursts before this call.
CountedPosition = tuple[int, int]


class State:
    """What a kernel remembers from one call to the next: a number or an array.

    Declare it in the class body, as in `gain = State(1.0)`. The kernel gets it as an array to
    update, which for a number has one item. Each run starts from `initial`, whose type it keeps.
    Reading the attribute gives the present value.

    Assigned outside a run, as in `__init__`, it gives every later run another start. Assigned in
    `reset` or during a run, it holds for that run alone.
    """

    def __init__(self, initial: ArrayLike | None = None) -> None:
        self._initial = initial

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: Any, owner: type | None = None) -> Any:
        return self if block is None else self._array(block)[()]

    def __set__(self, block: Block, value: ArrayLike) -> None:
        array = self._checked(block, value)
        if block._is_running or block._on_parameter_change:
            block._state_arrays[self.name] = array
        else:
            vars(block)[self.name] = array
            block._state_arrays.pop(self.name, None)
        block._parameter_changed(self.name)

    def _checked(self, block: Block, value: ArrayLike | None) -> Array:
        """Return a copy of a value, in the declared type."""
        array, what = np.asarray(value), f"the state {self.name!r} of {type(block).__name__}"
        if array.dtype.kind not in "biufc":
            raise ParameterError(
                f"{what} must be a number or an array of them, not {value!r:.40}; "
                "give it one, as in State(0.0)"
            )
        declared = array if self._initial is None else np.asarray(self._initial)
        are_whole = {array.dtype.kind, declared.dtype.kind} <= set("iu")
        fits = are_whole or np.can_cast(array.dtype, declared.dtype, "same_kind")
        if not fits or array.ndim != declared.ndim:
            raise ParameterError(
                f"{what} was declared as {self._initial!r:.40}, and cannot hold {value!r:.40}"
            )
        return np.array(array, declared.dtype, order="C")

    def _array(self, block: Block) -> Array:
        if self.name in block._state_arrays:
            return block._state_arrays[self.name]
        if self.name not in vars(block):
            vars(block)[self.name] = self._checked(block, self._initial)
        start: Array = vars(block)[self.name]
        if not block._is_running:
            return start
        return block._state_arrays.setdefault(self.name, start.copy())


class KernelBlock(Block):
    """A block that is one compiled kernel, which the runtime may fuse with its neighbours.

    It is called as `kernel(position, *arguments(), *states, *inputs, *outputs)` and fills the
    outputs; `position` counts the steps before this call, and the states are those that the class
    declares with `State`, in that order. With no state, several threads may run it at once.

    With no inputs it is an endless source. With `per` ports, `position` is a pair: the steps and
    the bursts before this call. With an output whose number of items varies, the kernel returns
    how many it wrote; with several, one number for all or a tuple.
    """

    kernel: Any
    # For a source with one output, such as a pilot's, that does not depend on `position`.
    _same_every_step = False
    _bursts_before_call = 0
    _declared_states: ClassVar[tuple[State, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        members = {name: each for base in cls.__mro__[::-1] for name, each in vars(base).items()}
        cls._declared_states = tuple(each for each in members.values() if isinstance(each, State))
        for state in cls._declared_states:
            if hasattr(KernelBlock, state.name) or hasattr(Random, state.name):
                raise ParameterError(f"every block has a {state.name!r}; rename that State")

    def arguments(self) -> tuple[Any, ...]:
        """Return the kernel's parameters: numbers, C-contiguous arrays, or tuples of numbers.

        It is asked again whenever an attribute has been set, or the stream's rate changes.
        """
        return ()

    def work(self, *inputs: Any) -> Outputs:
        """Run the kernel once. Override it to do more in Python, such as adding tags.

        A block that does so is not fused, and runs on one thread at a time.
        """
        span = self._span_of_call(inputs)
        outputs = self._allocate_outputs(span)
        made = self._bind_kernel().fill(self, span, inputs if self.inputs else (), outputs)
        arrays = tuple(array[:length] for array, length in zip(outputs, made, strict=True))
        return arrays[0] if len(arrays) == 1 else arrays

    def _span_of_call(self, inputs: Sequence[Any]) -> Span:
        if not self.inputs:
            return Span(self.position, inputs[0])
        if (index := count_input(self.inputs, self.outputs)) is not None:
            counts = inputs[index]
            return Span(self.position, len(counts), self._bursts_before_call, int(counts.sum()))
        new = len(inputs[0]) - self._history_wanted()[0]
        return Span(self.position, new // self.inputs[0]._room)

    def _allocate_outputs(self, span: Span) -> list[Array]:
        return [self.allocate(span.items(port), i) for i, port in enumerate(self.outputs)]

    def _bind_kernel(self) -> "Binding":
        revision, given = self._assignments, self.arguments()
        if not isinstance(given, tuple | list):
            raise BlockError(f"arguments() must return a tuple, such as ({given!r:.40},)")
        # In one form, so that a kernel is compiled only once.
        arguments = [
            read_only(np.ascontiguousarray(value)) if isinstance(value, np.ndarray) else value
            for value in given
        ]
        arguments += [np.atleast_1d(state._array(self)) for state in self._declared_states]
        counted = count_input(self.inputs, self.outputs) is not None
        return Binding(revision, self.kernel, tuple(arguments), self._history_wanted(), counted)


def is_compiled(block: Block) -> bool:
    """Whether the block's kernel is all that runs for a chunk."""
    return isinstance(block, KernelBlock) and type(block).work is KernelBlock.work


def keeps_order(block: KernelBlock) -> bool:
    """Whether each call of the kernel must wait for the one before."""
    return bool(block._declared_states) or any(port.items is None for port in block.outputs)


class Binding(NamedTuple):
    """A block's kernel and parameters as they stood at one moment.

    Attributes:
        revision: the number of assignments that the block had had by then.
        history: the earlier items that it wants on each input.
    """

    revision: int
    kernel: Callable[..., Any]
    arguments: Arguments
    history: Sequence[int]
    counted: bool

    def fill(
        self, block: Block, span: Span, inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> list[int]:
        """Call the kernel; return how many items it wrote to each output."""
        fitted = zip(inputs, block.inputs, self.history, strict=True)
        inputs = [last_items(x, span.items(port) + earlier) for x, port, earlier in fitted]
        position = (span.position, span.bursts_before) if self.counted else span.position
        result = self.kernel(position, *self.arguments, *inputs, *outputs)
        made = [len(array) for array in outputs]
        varying = [index for index, port in enumerate(block.outputs) if port.items is None]
        if result is not None and not varying:
            raise BlockError(
                "its kernel returned a value; fill the output instead, as in y[:] = 2 * x"
            )
        counts = result if isinstance(result, tuple) else [result] * len(varying)
        if len(counts) != len(varying):
            raise BlockError(f"its kernel returned {len(counts)} counts for {len(varying)} outputs")
        for index, count in zip(varying, counts, strict=True):
            made[index] = checked_count(count, made[index])
        return made


def checked_count(count: object, room: int) -> int:
    if not (isinstance(count, int | np.integer) and 0 <= count <= room):
        raise BlockError(
            f"its kernel must return how many items it wrote, from 0 to {room} in this call, not "
            f"{count!r:.40}; Port(most=...) says how many one step can give"
        )
    return int(count)


def last_items(items: Array, length: int) -> Array:
    """Return the last `length` items; zeros stand in for any that came before the first."""
    if len(items) >= length:
        return items[len(items) - length :]
    zeros = np.zeros((length - len(items), *items.shape[1:]), items.dtype)
    return read_only(np.concatenate([zeros, items]))


class Random:
    """A mixin for a block that draws random numbers, with the functions in `cptdsp.random`.

    Attributes:
        seed: None, for a stream chosen by the graph's seed and the block's name.
        key: the 64-bit key of the block's stream. It is set before `reset`.
    """

    seed: int | None = None
    key = np.uint64(0)

    def _set_key(self, graph_seed: int | None, path: str) -> None:
        if self.seed is not None:
            self.key = derive_key(whole("seed", self.seed), type(self).__name__)
        elif graph_seed is not None:
            self.key = derive_key(graph_seed, path)
        elif "key" not in vars(self):
            self.key = np.uint64(secrets.randbits(64))
