"""The classes that a block is written from."""

import inspect
import re
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from ...interactive.reprs import brief
from ...interactive.signatures import ConstructorSignature
from ..arrays import Array
from ..errors import ParameterError, WiringError, suggestion
from . import calling
from .parameters import Parameter
from .pool import ArrayPool
from .ports import Port
from .tags import Tag

# One array for one output, a tuple for several, None for no items at all.
Outputs = Array | tuple[Array, ...] | None

# The modules of the blocks that we ship. A user's own scheme may be saved among ours.
_SHIPPED = re.compile(r"cptdsp\.(?!runtime|testing|experiments|gnuradio|cpt\.schemes)")


class Endpoint(NamedTuple):
    """One port of one block, as `block["name"]` gives it."""

    block: "Block"
    port: str

    def __repr__(self) -> str:
        return f"{self.block!r}[{self.port!r}]"


def _port_list(ports: Any) -> Any:
    """Forgive a missing comma in `(Port("out"))`."""
    return (ports,) if isinstance(ports, Port) else ports


def _check_settable(block: "Block", name: str) -> None:
    """Refuse to set what one of our blocks would never read again.

    Our classes declare their public attributes: one with only an annotation is set once, by
    `__init__`, and one with a value in the class may change.
    """
    kind = type(block)
    if name == "seed":
        return
    if hasattr(kind, name):
        settable = getattr(getattr(kind, name), "fset", True)
    else:
        declared = any(name in inspect.get_annotations(base) for base in kind.__mro__)
        settable = declared and name not in vars(block)
    if not settable:
        live = ", ".join(live_settings(kind))
        others = f"; only {live} can" if live else ""
        raise ParameterError(f"{name!r} cannot be set once a {kind.__name__} is made{others}")


def live_settings(kind: type) -> list[str]:
    """Return the names of what can be changed while a block of this class runs."""
    members = inspect.getmembers(kind)
    return [n for n, each in members if isinstance(each, Parameter) or getattr(each, "fset", None)]


def _new_block(cls: type["Block"], /, *args: Any, **kwargs: Any) -> "Block":
    """Set up what the runtime needs, so that no subclass has to call `Block.__init__`."""
    block = super(Block, cls).__new__(cls)
    block.stopping, block.aborting = threading.Event(), threading.Event()
    block._forget_run()
    block._output_pool = ArrayPool()
    # As text, so that no argument is kept alive or has to be copied to another process.
    block._made_with = {
        key: brief(value) for key, value in (dict(enumerate(args)) | kwargs).items()
    }
    return block


# The arguments are those of `__init__`, and `help()` shows them there.
vars(_new_block)["__signature__"] = inspect.signature(lambda cls: None)


def _set_attribute(block: "Block", name: str, value: Any) -> None:
    if name[0] != "_" and _SHIPPED.match(type(block).__module__):
        _check_settable(block, name)
    value = _port_list(value) if name in ("inputs", "outputs") else value
    super(Block, block).__setattr__(name, value)
    vars(block)["_assignments"] = block._assignments + 1


def _call_text(block: "Block") -> str:
    """Return the call that made a block, with the present value of what has changed since."""
    parameters = inspect.signature(type(block)).parameters
    leading = [name for name, p in parameters.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    texts = dict(block._made_with)
    for name in live_settings(type(block)):
        if name in parameters and isinstance(vars(block).get(name), int | float | complex):
            place = leading.index(name) if name in leading else name
            key, value = place if place in texts else name, vars(block)[name]
            if key in texts or parameters[name].default not in (None, value):
                texts[key] = brief(value)
    shown = (text if isinstance(key, int) else f"{key}={text}" for key, text in texts.items())
    return f"{type(block).__name__}({', '.join(shown)})"


class Block:
    """A step of signal processing, with typed ports and a rate.

    A subclass declares `inputs` and `outputs` and writes `work`. State goes in `reset`, which
    runs before the first item. There is no need to call `Block.__init__`.

    >>> import numpy as np
    >>> class RunningSum(Block):
    ...     inputs = (Port("in", np.float64),)
    ...     outputs = (Port("out", np.float64),)
    ...     def reset(self):
    ...         self.total = 0.0
    ...     def work(self, x):
    ...         sums = np.cumsum([self.total, *x])[1:]
    ...         self.total = sums[-1]
    ...         return sums
    >>> block = RunningSum()
    >>> block([1, 2]), block([3])
    (array([1., 3.]), array([6.]))

    Attributes:
        name: what errors and drawings call the block; see `named`.
        blocking: set it if `work` waits for a socket, a device or the clock. The block then gets
            a thread of its own, and must give up waiting soon after `stopping` is set.
        moves_own_tags: set it if the block places its input's tags itself, with `add_tag`.
            Otherwise a tag goes to the first output item of the step that consumed it.
        max_chunk: the most steps that one call should get. Upstream chunks shrink to match.
        position: the number of steps done before the present call of `work`.
        input_tags: for each input, the tags on the items of the present call.
        stopping: an event that is set when the graph is told to stop, or fails.
        aborting: an event that is set only when it fails; items under way are then given up.
    """

    inputs: Sequence[Port] = (Port("in"),)
    outputs: Sequence[Port] = (Port("out"),)
    name = ""
    blocking = False
    moves_own_tags = False
    max_chunk: int | None = None
    position = 0
    input_tags: Sequence[Sequence[Tag]] = ()
    stopping: threading.Event
    aborting: threading.Event

    # Counted so that a fused group knows when to ask its members for their `arguments` again.
    _assignments = 0
    # The name within the whole graph, such as "air/awgn_2".
    _graph_path = ""
    # The types that its untyped inputs accept, if not all. NumPy's 64-bit data narrows to them.
    _takes: tuple[type, ...] = ()
    # Whether it takes vectors of those too.
    _takes_vectors = False
    # Whether real and complex streams may meet at its untyped inputs. The output is then complex.
    _mixes_real_and_complex = False
    # Whether each of its untyped inputs takes a type of its own.
    _mixes_any_types = False
    # Whether its `_typed_outputs` changes the items' shape alone.
    _only_reshapes = False
    # For a compiled source that is not endless: how many steps it takes.
    _steps_in_all: int | None = None
    # The zeros that a Delay puts in front. A cycle needs some, or nothing in it could start.
    _leading_zeros = 0
    _is_in_loop = _is_running = False
    # Whether it hands its items to another program, which may send them back.
    _sends_away = False
    # Whether it shows something in a notebook, which only the notebook's own process can do.
    _shows_inline = False
    # Blocks with the same turn are opened from the sources on.
    _turn_to_open = 0
    # Whether `_history_wanted` can change during a run.
    _history_varies = False
    # The part of `work` that needs order, if the rest may run on several threads: see deferring.py.
    _begin_work: Callable[..., tuple[Array, Callable[[], None]]]
    # Told of each change of a Parameter, when the block really runs in another process.
    _on_parameter_change: Callable[[str, Any], None] | None = None

    __signature__ = ConstructorSignature()
    # A type checker that saw these would let any argument and any attribute's name pass.
    if not TYPE_CHECKING:
        __new__, __setattr__ = staticmethod(_new_block), _set_attribute

    def __init_subclass__(cls) -> None:
        for side in {"inputs", "outputs"}.intersection(vars(cls)):
            setattr(cls, side, _port_list(vars(cls)[side]))

    _made_with: dict[int | str, str]
    _finish_called: bool
    _added_tags: list[tuple[int, Tag]]
    _output_pool: ArrayPool
    # The present values of a KernelBlock's states.
    _state_arrays: dict[str, Array]

    # What a subclass writes, in the order of a run.

    def reset(self) -> None:
        """Set the state to that of a new block. The ports have their final types by now."""

    def open(self) -> None:
        """Take hold of files and sockets. Never do it sooner: the block may yet change process."""

    work: Callable[..., Outputs]
    """Take one read-only array per input, holding one or more whole steps; return the outputs.

    The inputs stay valid for as long as the block keeps them. It may return them, or views of
    them, but must not change an array after returning it.
    """

    def move_tag(self, tag: Tag, moved: Tag) -> Tag | None:
        """Return what an input's `tag` becomes: by default `moved`, where the rate puts it.

        In `moved`, a rate, a time or an annotation's span is already true of the output.
        """
        return moved

    def flush(self) -> Outputs:
        """Return what is still held when the stream ends cleanly. A failed run skips this."""
        return None

    def close(self) -> None:
        """Let go of what `open` took. It runs however the run ends."""

    # What a subclass calls.

    def allocate(self, length: int, output: int = 0) -> Array:
        """Return an unfilled array for an output, reusing memory that nobody reads any more."""
        return self._output_pool.take(self.outputs[output], length)

    def add_tag(self, offset: int, key: str, value: Any, output: int = 0) -> None:
        """Tag an output item that this call or a later one returns; `offset` is absolute."""
        self._added_tags.append((output, Tag(int(offset), key, value)))

    def finish(self) -> None:
        """End this block's streams after the present call."""
        self._finish_called = True

    # What a user calls.

    def named(self, name: str) -> Self:
        """Name the block and return it. A random block's stream is keyed by its name."""
        self.name = name
        return self

    def __getitem__(self, port: str) -> Endpoint:
        names = [each.name for each in (*self.inputs, *self.outputs)]
        if port not in names:
            sides = [
                ", ".join(p.name for p in side) or "none" for side in (self.inputs, self.outputs)
            ]
            raise WiringError(
                f"{self} has no port {port!r}; {suggestion(port, names)}"
                if isinstance(port, str)
                else f"name the port: {self} has inputs {sides[0]} and outputs {sides[1]}"
            )
        return Endpoint(self, port)

    # Without this, Python would take `__getitem__` to mean that a block can be iterated.
    __iter__ = None

    def __call__(self, *inputs: Any) -> Any:
        """Run the block on arrays, with no graph; a source takes a number of items instead.

        State, and items short of a whole step, are kept for the next call, until `reset`.
        """
        if "_direct_run" not in vars(self):
            self._direct_run = calling.begin(self, inputs)
        return self._direct_run.call(*inputs)

    def __repr__(self) -> str:
        return _call_text(self) + (f".named({self.name!r})" if self.name else "")

    def __str__(self) -> str:
        return self._graph_path or self.name or type(self).__name__

    def __getstate__(self) -> dict[str, Any]:
        local = (
            "stopping",
            "aborting",
            "_output_pool",
            "_direct_run",
            "_is_running",
            "reset",
            "_on_parameter_change",
            "input_tags",
        )
        return {key: value for key, value in vars(self).items() if key not in local}

    def _forget_run(self) -> None:
        """Forget what the runtime keeps on the block during a run."""
        vars(self).update(position=0, _finish_called=False, _added_tags=[], _state_arrays={})

    def _history_wanted(self) -> Sequence[int]:
        """Return how many earlier items each input needs, which may change during a run."""
        return [port.history for port in self.inputs]

    def _typed_outputs(self) -> Sequence[Port]:
        """Return the outputs with their types filled in, once the inputs have theirs."""
        return self.outputs

    def _parameter_changed(self, name: str) -> None:
        if self._on_parameter_change is not None:
            self._on_parameter_change(name, getattr(self, name))


class Source(Block):
    """A block with no inputs, whose `work(steps)` returns at most that many items.

    It calls `finish` at the end of its stream. A live source is `blocking`: it waits up to about
    50 ms and returns what has come, or None. It may hand over a longer message whole.

    Attributes:
        length: the number of items in the whole stream, where that is known.
        granule: set before `open`: the fewest items that make whole steps of all that follows,
            such as a slot. A source that loses items can resume at a multiple of it.
    """

    inputs: Sequence[Port] = ()
    length: int | None = None
    granule = 1
    # Whether the output may take on the precision that its readers declare.
    _adapts_precision = False


class Sink(Block):
    """A block with no outputs. Tags that fall past the last item are in `input_tags` at `flush`."""

    outputs: Sequence[Port] = ()
