"""Running one block over whole streams, fed in pieces of any size."""

import itertools
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..blocks.streams.flow import Head
from ..blocks.streams.sinks import VectorSink
from ..blocks.streams.sources import VectorSource
from ..runtime.arrays import Array
from ..runtime.engine.direct import check_arity, port_for
from ..runtime.engine.scheduler import Scheduler
from ..runtime.errors import CptdspWarning, ParameterError
from ..runtime.model.block import Block
from ..runtime.model.pool import ArrayPool
from ..runtime.model.ports import Port, as_items
from ..runtime.model.tags import Tag, rate_of
from ..runtime.model.wiring import Wiring
from ..runtime.plan.flatten import flatten
from ..runtime.plan.port_types import declared_ports
from .truth import Streams, check_truth

_TagList = Iterable[Tag | tuple[int, str, Any]]
_Tags = _TagList | Mapping[str, _TagList]

# Feeding items singly is slow, so a long input is fed that way only for its first items.
_MOST_SINGLE_ITEMS = 2000


class BlockOutput(NamedTuple):
    """What a block gave: an array and a list of tags, or tuples of them for several outputs."""

    data: Any
    tags: Any


def run_block(block: Block, *inputs: Any, tags: _Tags = (), seed: int = 0) -> BlockOutput:
    """Run a block over whole streams, from its reset to its flush.

    >>> from cptdsp import Tag, blocks
    >>> run_block(blocks.Delay(1), [5, 6], tags=[Tag(0, "first", True)])
    BlockOutput(data=array([0, 5, 6]), tags=[Tag(offset=1, key='first', value=True)])

    Args:
        inputs: an array for each input; for a source, the most items to take.
        tags: tags on the first input, or a dict of them by port name.
        seed: the graph's seed, for a random block that has none of its own.
    """
    return _output(_run(block, inputs, _by_port(block, tags), seed, itertools.repeat(1 << 62)))


def check_block(block: Block, *inputs: Any, tags: _Tags = (), seed: int = 0) -> BlockOutput:
    """Assert that a block's output depends on its input alone, to the bit; return that output.

    The input is fed whole, whole again after a reset, one item at a time, and in random pieces
    with empty ones between, both in a graph and by calling the block. A sink is judged by its
    public attributes. One more run checks that what the block says of rate, frequency, time and
    annotations is true. The arguments are those of `run_block`.

    >>> from cptdsp import blocks
    >>> check_block(blocks.Function(np.negative), [1, 2, 3]).data
    array([-1, -2, -3])
    >>> check_block(blocks.Function(np.cumsum), [1, 2, 3])
    Traceback (most recent call last):
    AssertionError: function, fed one item at a time: output 'out' has 2 at item 1, not 3
    """
    by_port = _by_port(block, tags)
    check_arity(block, inputs)
    longest = max(len(data) for data in inputs) if block.inputs else inputs[0]
    random = np.random.default_rng(seed)

    def random_sizes() -> Iterator[int]:
        while True:
            yield from (int((longest + 1) ** random.random()), 0)

    whole = itertools.repeat(1 << 62)
    singly = itertools.chain(itertools.repeat(1, _MOST_SINGLE_ITEMS), random_sizes())
    expected = _poisoned_run(block, 0x11, inputs, by_port, seed, whole)
    reported = _report(block)
    _compare(
        block,
        "again after a reset",
        _poisoned_run(block, 0x11, inputs, by_port, seed, whole),
        expected,
    )
    unwritten = _poisoned_run(block, 0x22, inputs, by_port, seed, whole)
    _compare(block, "with other junk in the outputs that it must fill", unwritten, expected)
    if block.inputs and block.outputs:
        _check_truth(block, inputs, by_port, seed)
    feedings = {"whole": whole, "one item at a time": singly}
    feedings |= {f"in random pieces ({attempt})": random_sizes() for attempt in (1, 2, 3)}
    for how, sizes in feedings.items():
        _compare(block, how, _run(block, inputs, by_port, seed, sizes), expected)
        for name, value in _report(block).items():
            if value != reported.get(name):
                raise AssertionError(f"{block}, fed {how}: its {name!r} is not the same")
    if not any(by_port.values()):
        called = _call(block, inputs, random_sizes())
        # Calls cannot end the stream, so what the block still holds is missing from them.
        starts: Streams = [
            (data[: len(part)], []) for (data, _), part in zip(expected, called, strict=True)
        ]
        _compare(block, "by calls on pieces", [(part, []) for part in called], starts)
    return _output(expected)


class _Pieces(VectorSource):
    """A source whose chunks have given sizes."""

    sizes: Iterator[int]

    def work(self, steps: int) -> Array:
        return super().work(min(next(self.sizes), steps))


def _by_port(block: Block, tags: _Tags) -> dict[str, list[Any]]:
    if not isinstance(tags, Mapping):
        tags = {port.name: tags for port in block.inputs[:1]}
    return {block[name].port: list(each) for name, each in tags.items()}


def _run(
    block: Block, inputs: Sequence[Any], tags: dict[str, list[Any]], seed: int, sizes: Iterator[int]
) -> Streams:
    check_arity(block, inputs)
    wiring = Wiring()
    for port, data in zip(block.inputs, inputs, strict=False):
        typed = port_for(block, port.name, data)
        items = as_items(data, typed, f"input {port.name!r} of {block}", ParameterError)
        source = _Pieces(items, typed.dtype, tags=tags.get(port.name, ()))
        source.sizes = sizes
        wiring.connect(source, block[port.name])
    sinks = [VectorSink() for _ in block.outputs]
    for port, sink in zip(block.outputs, sinks, strict=True):
        wiring.connect(block[port.name], *([] if block.inputs else [Head(inputs[0])]), sink)
    # One thread serves the block before the source, so each piece reaches it by itself.
    chunk = (
        None
        if block.inputs
        else min(max(next(sizes), inputs[0] // _MOST_SINGLE_ITEMS, 1), max(inputs[0], 1))
    )
    scheduler = Scheduler(flatten(wiring, seed), chunk=chunk, threads=1)
    scheduler.start()
    try:
        scheduler.wait()
    finally:
        scheduler.abort()
        block.stopping.clear()
    return [(sink.data, sink.tags) for sink in sinks]


class _JunkPool(ArrayPool):
    """Fills each new array, so that an item that is never written shows."""

    def __init__(self, junk: int) -> None:
        self._junk = junk

    def take(self, port: Port, length: int) -> Array:
        junk = np.full(length * port.item_bytes, self._junk, np.uint8)
        return junk.view(np.dtype(port.dtype)).reshape(-1, *port.shape)


def _poisoned_run(block: Block, junk: int, *how: Any) -> Streams:
    pool, block._output_pool = block._output_pool, _JunkPool(junk)
    try:
        return _run(block, *how)
    finally:
        block._output_pool = pool


def _check_truth(
    block: Block, inputs: Sequence[Any], tags: dict[str, list[Any]], seed: int
) -> None:
    first = block.inputs[0].name
    given = (rate_of(Tag(*tag)) for tag in tags.get(first, ()))
    rate = declared_ports(block)[0][0].sample_rate or next(filter(None, given), None)

    def run(data: Array, probes: list[Tag]) -> Streams:
        with warnings.catch_warnings():
            # Any that the caller's own input causes have been shown by now.
            warnings.simplefilter("ignore", CptdspWarning)
            return _run(
                block, (data, *inputs[1:]), {first: probes}, seed, itertools.repeat(1 << 62)
            )

    try:
        check_truth(block, np.asarray(inputs[0]), rate, run)
    except ParameterError:
        if rate:
            raise
        # Its frequencies are in cycles a sample, and mean the same only at this rate.
        check_truth(block, np.asarray(inputs[0]), 1.0, run)


def _call(block: Block, inputs: Sequence[Any], sizes: Iterator[int]) -> list[Array]:
    block.reset()
    arrays = [np.asarray(data) for data in inputs]
    total = max(map(len, arrays)) if block.inputs else inputs[0]
    results: list[tuple[Array, ...]] = []
    start = 0
    while start < total or not results:
        stop = min(start + next(sizes), total)
        result = (
            block(*(data[start:stop] for data in arrays)) if block.inputs else block(stop - start)
        )
        results.append(result if isinstance(result, tuple) else (result,))
        start = stop
    block.reset()
    return [np.concatenate([parts[i] for parts in results]) for i in range(len(block.outputs))]


def _report(block: Block) -> dict[str, str]:
    """Return what a sink offers its user, in a form that can be compared."""
    names = [] if block.outputs else set(dir(block)) - {*dir(Block), *vars(Block())}
    values = {name: getattr(block, name) for name in names if not name.startswith("_")}
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return {name: repr(value) for name, value in values.items()}


def _compare(block: Block, how: str, given: Streams, expected: Streams) -> None:
    for port, (data, tags), (wanted, wanted_tags) in zip(
        block.outputs, given, expected, strict=True
    ):
        where = f"{block}, fed {how}: output {port.name!r} has"
        if len(data) != len(wanted):
            raise AssertionError(f"{where} {len(data)} items, not {len(wanted)}")
        if (differs := np.flatnonzero(_bytes(data) != _bytes(wanted))).size:
            item = differs[0] * len(data) // data.nbytes
            raise AssertionError(f"{where} {data[item]} at item {item}, not {wanted[item]}")
        if sorted(map(repr, tags)) != sorted(map(repr, wanted_tags)):
            raise AssertionError(f"{where} the tags {tags}, not {wanted_tags}")


def _bytes(data: Array) -> Array:
    """Return the bytes with every NaN made alike: its sign and payload carry no meaning."""
    if data.dtype.kind in "fc":
        parts = data.view(data.real.dtype)
        data = np.where(np.isnan(parts), np.nan, parts)
    return np.frombuffer(data.tobytes(), np.uint8)


def _output(streams: Streams) -> BlockOutput:
    if len(streams) == 1:
        return BlockOutput(*streams[0])
    return BlockOutput(tuple(data for data, _ in streams), tuple(tags for _, tags in streams))
