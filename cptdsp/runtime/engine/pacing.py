"""Keeping the sources from running far ahead.

Long chunks and deep queues are fastest. But whatever is queued was made with the old parameters,
and must be worked off after `stop`. So sources are held back where that would show.
"""

import math
from collections.abc import Callable, Iterable, Mapping

from .node import Node
from .queues import Queue

# The chunks that may be on their way from a source to the clock that it feeds.
_MOST_UNDER_WAY = 4
# The work, in seconds, that may be queued in a graph that is waiting for `stop`.
_BACKLOG_S = 0.5
# Chunks that make less work than this would spend too much of it on the scheduler.
_LEAST_CHUNK_S = 0.005
_GROWTH = 8


def _closure(
    start: Iterable[Node], neighbours: Callable[[Node], Iterable[Node]], known: set[Node]
) -> list[Node]:
    """Add to `known` all that can be reached from `start`, and return what is new."""
    found = [node for node in dict.fromkeys(start) if node not in known]
    known.update(found)
    for node in found:
        fresh = [other for other in dict.fromkeys(neighbours(node)) if other not in known]
        known.update(fresh)
        found += fresh
    return found


class Pacing:
    """Sizes chunks to the demand of the blocks that keep time.

    A block with a `max_chunk`, such as a Throttle, wants so many items at once, and all before it
    make just enough. If it waits for the clock, or a source waits for a radio, the stream is live.
    A stream that joins a live one, such as a local tone, then follows it in the same way.

    Attributes:
        led: the nodes whose chunks are sized here.
        on_demand: those of them whose chunks are known before the run.
        sources: those of them that are held back.
    """

    def __init__(
        self,
        nodes: list[Node],
        writer: Mapping[Queue, Node],
        reader: Mapping[Queue, Node],
        chunks: int,
    ) -> None:
        self._writer, self._reader, self._chunks = writer, reader, chunks
        askers = [node for node in nodes if node.block.max_chunk]
        self.on_demand: set[Node] = set()
        self._live_led: set[Node] = set()
        # Of each node where a live stream is joined, the inputs that are to follow it.
        self._followers: dict[Node, list[Queue]] = {}
        _closure(askers, self._writers, self.on_demand)
        clocks = [node for node in askers if node.block.blocking]
        radios = [node for node in nodes if node.block.blocking and not node.inputs]
        # What leaves through a pipe may come back as the live stream, which it then cannot follow.
        after_radios = set(_closure(radios, self._readers, set()))
        exits = [n for n in nodes if n.block._sends_away and n not in after_radios]
        self._sent_away = set(_closure(exits, self._writers, set())) if radios else set()
        self._spread([*_closure(clocks, self._writers, self._live_led), *radios])
        self.led = self.on_demand | self._live_led
        self._sized = [n for n in reversed(nodes) if n in self.led or n in self._followers]
        self.sources = [n for n in self._live_led if not (n.inputs or n.block.blocking)]
        self._routes: dict[Node, tuple[list[Node], list[Queue]]] = {}
        # For each output that varies: a recent position and item count, and the ratio since.
        self._yields: dict[tuple[Node, int], tuple[int, int, float]] = {}
        for source in self.sources:
            source.held = self._holds
        self._resize(running=False)

    def _writers(self, node: Node) -> list[Node]:
        return [self._writer[queue] for queue in node.inputs]

    def _readers(self, node: Node) -> list[Node]:
        return [self._reader[queue] for queue in node.readers]

    def _spread(self, starts: list[Node]) -> None:
        live: set[Node] = set()
        while found := _closure(starts, self._readers, live):
            joins = {n: [q for q in n.inputs if self._can_follow(q, live)] for n in found}
            joins = {n: queues for n, queues in joins.items() if queues and n not in self._live_led}
            self._followers |= joins
            partners = [self._writer[queue] for queues in joins.values() for queue in queues]
            starts = _closure(partners, self._writers, self._live_led)

    def _can_follow(self, queue: Queue, live: set[Node]) -> bool:
        before = _closure([self._writer[queue]], self._writers, set()) if self._sent_away else []
        return self._writer[queue] not in live and self._sent_away.isdisjoint(before)

    def before_claim(self, node: Node) -> None:
        if node.held:
            self._resize(running=True)

    def when_idle(self) -> bool:
        return False

    def _resize(self, *, running: bool) -> None:
        wanted: dict[Queue, int] = {}
        for node in self._sized:
            steps = min(node.longest, node.block.max_chunk or node.longest)
            for index, queues in enumerate(node.outputs):
                if asked := [wanted[queue] for queue in queues if queue in wanted]:
                    steps = min(steps, self._steps_for(node, index, min(asked), running))
            followers = node.inputs
            if node in self.led:
                node.max_steps = steps
            else:
                followers = self._followers[node]
                live = [queue for queue in node.inputs if queue not in followers]
                offers = (max(q.latest, q.length) / _per_step(node, q) for q in live)
                steps = min(steps, math.ceil(max(offers)) or 1)
            depth = self._chunks
            if node in self._live_led or node in self._followers:
                depth = 2 if node.block.max_chunk or node in self._followers else 1
            for queue in followers:
                wanted[queue] = math.ceil(steps * _per_step(node, queue))
                queue.set_limit(depth * wanted[queue])

    def _steps_for(self, node: Node, output: int, items: int, running: bool) -> int:
        """Return the steps in which a node gives so many items."""
        port = node.block.outputs[output]
        if port.items:
            return math.ceil(items / (port.items * (_bursts_a_step(node) if port.per else 1)))
        position, written, ratio = self._yields.get((node, output), (0, 0, port.ratio or 1))
        steps, made = node.position - position, node.written[output] - written
        if running and not node.jobs and (made or steps * ratio > 2 * items) and steps:
            # After a silence, assume that the next item is about to come.
            ratio = made / steps if made else ratio / 2
            self._yields[node, output] = node.position, node.written[output], max(ratio, 1e-9)
        # An unknown ratio may be a large one, so begin with few steps.
        cautious = running and not port.ratio
        return min(math.ceil(items / ratio), 2 * node.position + 1 if cautious else node.longest)

    def _holds(self, source: Node) -> bool:
        """However many blocks stand between, only a few chunks may be among them at once."""
        if source not in self._routes:
            self._routes[source] = self._route(source)
        route, joins = self._routes[source]
        # Chunks that can go no further are no reason to wait, unless a live stream holds them up.
        moving = bool(joins) and all(queue.full or queue.abandoned for queue in joins)
        under_way = 0
        for node in route:
            under_way += len(node.jobs) + (not node.ending and not node.lacking())
            moving = moving or bool(node.jobs) or node.ready()
            if moving and under_way >= _MOST_UNDER_WAY:
                return True
        return False

    def _route(self, source: Node) -> tuple[list[Node], list[Queue]]:
        """Return the paced nodes after a source, and where they join a live stream."""

        def onward(node: Node) -> list[Node]:
            return [other for other in self._readers(node) if other in self._live_led]

        route = set(_closure(onward(source), onward, set()))
        leaving = [queue for node in (source, *route) for queue in node.readers]
        joins = [q for q in leaving if q in self._followers.get(self._reader[q], ())]
        return [node for node in self._sized if node in route], joins


def _bursts_a_step(node: Node) -> float:
    return (node.bursts + 1) / (node.position + 1)


def _per_step(node: Node, queue: Queue) -> float:
    return queue.port._room * (_bursts_a_step(node) if queue.port.per else 1)


class Ramp:
    """Finds how long the sources' chunks can be, if `stop` is to have little to wait for.

    The run begins in rounds: each source gives one chunk, and the graph works it off. Chunks start
    at one step, and grow with each round until they are full size, or a round gets slow.
    """

    def __init__(self, nodes: list[Node]) -> None:
        self._workers = [node for node in nodes if node.inputs and not node.block.blocking]
        self._all_sources = {n: n.max_steps for n in nodes if not (n.inputs or n.block.blocking)}
        self._limits = {queue: queue.limit for node in nodes for queue in node.inputs}
        self.sources = list(self._all_sources)
        self._served: set[Node] = set()
        self._in_rounds, self._last_round_s = True, math.inf
        self._spent_s, self._chunks = 0.0, 0.0
        # Each queue holds a few chunks.
        self._chunk_s = max(_BACKLOG_S / (4 * len(self._limits) + 4), _LEAST_CHUNK_S)
        for source in self.sources:
            source.held = self._served.__contains__
        self._set_share(1 / max(self._all_sources.values(), default=1))

    def _set_share(self, share: float) -> None:
        self._share = share = min(share, 1.0)
        for source, steps in self._all_sources.items():
            source.max_steps = math.ceil(share * steps)
        for queue, limit in self._limits.items():
            queue.set_limit(math.ceil(share * limit))
        if share == 1:
            self._end_rounds()

    def _end_rounds(self) -> None:
        self._in_rounds, self.sources = False, []
        for source in self._all_sources:
            source.held = None

    def _new_seconds(self) -> float:
        before, self._spent_s = self._spent_s, sum(node.seconds for node in self._workers)
        return self._spent_s - before

    def when_idle(self) -> bool:
        """Begin the next round, if one has just ended; return whether it has."""
        if not (self._in_rounds and self._served):
            return False
        self._served.clear()
        seconds, before = self._new_seconds(), self._last_round_s
        self._last_round_s = seconds
        # A time that does not grow with the chunk is a cost of each call, best spread thinly.
        if seconds > max(self._chunk_s, 3 * before):
            self._set_share(self._share * max(self._chunk_s / seconds, 1 / _GROWTH))
            self._end_rounds()
        else:
            self._set_share(_GROWTH * self._share)
        return True

    def before_claim(self, node: Node) -> None:
        if node.inputs or node.block.blocking or self._share == 1:
            return
        if self._in_rounds:
            self._served.add(node)
            return
        # The slow round may only have been the compiler's, so look again now and then: after
        # enough chunks that those which merely filled the queues hardly count.
        self._chunks += 1 / len(self._all_sources)
        if self._chunks * self._chunk_s > 2 * _BACKLOG_S:
            seconds, self._chunks = self._new_seconds() / self._chunks, 0
            if seconds < self._chunk_s / 2:
                self._set_share(self._share * min(self._chunk_s / (seconds + 1e-9), _GROWTH))
