"""The flowgraph that a user builds and runs."""

import atexit
import logging
import secrets
from collections.abc import Generator
from operator import methodcaller
from typing import Protocol, Self

from .blocks.streams.iterables import Outlet
from .interactive import cells
from .runtime.arrays import Array
from .runtime.engine.network import BlockProfile
from .runtime.engine.scheduler import Scheduler
from .runtime.errors import CptdspError, ParameterError, WiringError
from .runtime.model.block import Block, Endpoint
from .runtime.model.parameters import one_of, whole
from .runtime.model.wiring import HierarchicalBlock, Wiring
from .runtime.plan.drawing import LANGUAGES, draw
from .runtime.plan.flatten import flatten, members
from .runtime.plan.netlist import Netlist
from .runtime.plan.picture import picture
from .runtime.plan.rates import Rates

MAX_THREADS = 256
_EXIT_GRACE_S = 5.0
_MOST_NAMED = 8
_LOG = logging.getLogger("cptdsp")

# The graphs that a notebook's cells have started, and that nothing has waited for.
_started_by: dict["Flowgraph", cells.Execution] = {}


class _Run(Protocol):
    """A run in this process, or over several."""

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def abort(self) -> None: ...
    def wait(self, timeout_s: float | None = None) -> bool: ...
    def profile(self) -> list[BlockProfile]: ...


class Flowgraph(Wiring):
    """Blocks and the connections between them.

    >>> from cptdsp import blocks
    >>> graph = Flowgraph(seed=1)
    >>> sink = blocks.VectorSink()
    >>> graph.connect(blocks.VectorSource([1.0, 2.0]), blocks.MultiplyConstant(3), sink)
    >>> graph.run()
    >>> sink.data
    array([3., 6.])

    Args:
        seed: decides every random block's stream. If it is None one is drawn, and can be read
            back from `seed` to repeat the run.
    """

    def __init__(self, seed: int | None = None) -> None:
        super().__init__()
        self.seed = secrets.randbits(53) if seed is None else whole("seed", seed)
        self._placed: dict[Block, str] = {}
        self._run: _Run | None = None
        self._running = False
        self._netlist_of_run: Netlist | None = None
        # What each cell of a notebook has connected and placed, and in which of its runs.
        self._edits: dict[str, tuple[str, list[methodcaller]]] = {}

    def connect(self, *chain: Block | Endpoint) -> None:
        """Connect each block's output to the next one's input.

        A bare block stands for its first input and first output; `block["name"]` picks another.
        An output may feed any number of inputs. In a notebook, a cell that is run again replaces
        the connections that it made before.
        """
        self._edit(methodcaller("_connect", *chain))

    _connect = Wiring.connect

    def _edit(self, edit: methodcaller) -> None:
        cell, request = cells.present_execution() or ("", "")
        if self._edits.setdefault(cell, (request, []))[0] != request:
            self._edits[cell] = request, []
            self._redo_edits()
        edit(self)
        self._edits[cell][1].append(edit)
        if cell and cell != next(reversed(self._edits)):
            self._redo_edits()

    def _redo_edits(self) -> None:
        """Wire anew in the cells' first order, which names the blocks and so keys their noise."""
        self._blocks, self._feeder, self._placed = {}, {}, {}
        for _, edits in self._edits.values():
            for edit in edits:
                edit(self)

    def place(self, process: str, *blocks: Block) -> None:
        """Run these blocks in a worker process of that name; the rest stay in this one.

        The runtime inserts the pipes, supervises the workers, and brings back each block's state
        (a sink's data, say) and any error. The output is the same to the bit.
        """
        if not isinstance(process, str) or not process:
            raise ParameterError('place needs a name first, as in place("radio", block)')
        for block in blocks:
            if not isinstance(block, Block):
                raise ParameterError(f"place takes blocks, not a {type(block).__name__}")
        self._edit(methodcaller("_place", process, blocks))

    def _place(self, process: str, blocks: tuple[Block, ...]) -> None:
        self._placed.update(dict.fromkeys(blocks, process))

    def run(self, *, chunk: int | None = None, threads: int | None = None) -> None:
        """Run from the start until the finite sources have drained.

        Args:
            chunk: the most steps that a block takes in one call; by default 1 to 4 MiB of items.
            threads: how many threads compute, in each process; by default one for each core.
                Neither changes the output.
        """
        try:
            self._begin(self, chunk, threads, stoppable=False)
            self.wait()
        except KeyboardInterrupt:
            self._abort()
            raise

    def start(self, *, chunk: int | None = None, threads: int | None = None) -> None:
        """Check the wiring, reset and open every block, and run in the background.

        Chunks begin short, and grow only as far as lets `stop` end the run promptly.
        """
        self._begin(self, chunk, threads, stoppable=True)

    def chunks(
        self,
        block: Block | Endpoint,
        size: int | None = None,
        *,
        chunk: int | None = None,
        threads: int | None = None,
    ) -> Generator[Array, None, None]:
        """Run the graph, and yield what a block gives; its output needs no other reader.

        The graph waits for the loop, so memory stays bounded. Leaving the loop early stops it.

        >>> from cptdsp import blocks
        >>> list(Flowgraph().chunks(blocks.VectorSource([1, 2, 3]), 2))
        [array([1, 2]), array([3])]

        Args:
            block: or one of its outputs, as `block["name"]`.
            size: the items in each array but the last. By default they come as they are ready.
            chunk, threads: as for `run`.
        """
        outlet, tapped = Outlet(None if size is None else whole("size", size, 1)), Wiring()
        tapped._blocks, tapped._feeder = dict(self._blocks), dict(self._feeder)
        tapped.connect(block, outlet)
        self._begin(tapped, chunk, threads, stoppable=True)
        run = self._run
        try:
            yield from outlet
        except GeneratorExit:
            # A loop that was left long ago must not stop a later run.
            if self._run is run and self._running:
                self.stop()
                self.wait()
            raise
        except BaseException:
            self._abort()
            raise
        if self._run is run:
            self.wait()

    def __enter__(self) -> Self:
        """Start the graph, unless it is running, or is empty and yet to be built."""
        self._end_earlier_runs_of_cell()
        if self._blocks and not (self._running and not self.wait(0)):
            self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Stop the graph and wait for it; after an exception, end it at once."""
        if kind is not None:
            self._abort()
        elif self._running:
            self.stop()
            self.wait()

    def _begin(
        self, wiring: Wiring, chunk: int | None, threads: int | None, *, stoppable: bool
    ) -> None:
        self._end_earlier_runs_of_cell()
        if self._running and not self.wait(0):
            raise WiringError(
                "the flowgraph is already running; run(), start(), chunks() and `with` each start "
                "it, so use one, or stop() it and wait() first"
            )
        chunk = None if chunk is None else whole("chunk", chunk, 1)
        threads = None if threads is None else whole("threads", threads, 1, MAX_THREADS)
        netlist = self._netlist(wiring)
        if processes := self._processes(wiring, netlist):
            from .transport.placement import PlacedRun

            self._run = PlacedRun(netlist, processes, chunk=chunk, threads=threads)
        else:
            self._run = Scheduler(netlist, chunk=chunk, threads=threads, stoppable=stoppable)
        self._run.start()
        self._running, self._netlist_of_run = True, netlist
        atexit.register(self._end_unattended)
        if execution := cells.present_execution():
            _started_by[self] = execution

    @staticmethod
    def _end_earlier_runs_of_cell() -> None:
        """What a cell left running last time holds the files, addresses and blocks it now wants."""
        now = cells.present_execution()
        for graph, then in list(_started_by.items()):
            if now and then.cell == now.cell and then != now:
                if graph._is_at_work():
                    _LOG.warning("stopping the flowgraph that this cell started before")
                graph._end_unattended()

    def _is_at_work(self) -> bool:
        try:
            return self._running and self._run is not None and not self._run.wait(0)
        except Exception:  # It is raised again by `wait`.
            return False

    def stop(self) -> None:
        """End the sources. The items under way still arrive; `wait` for that."""
        if self._run is not None:
            self._run.stop()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the run to end, and return whether it has.

        A block's exception, or Ctrl-C, stops and closes everything and is then raised here.
        """
        if self._run is None:
            raise WiringError("the flowgraph has not been started; call start() or run()")
        try:
            self._running = not self._run.wait(timeout_s)
        except BaseException:
            self._abort()
            raise
        if not self._running:
            self._note_end()
        return not self._running

    def profile(self) -> list[BlockProfile]:
        """Return each block's `name`, `items`, `seconds` and `share` of the time, so far."""
        return [] if self._run is None else self._run.profile()

    def draw(self, language: str = "mermaid") -> str:
        """Return the graph's diagram as text, in the language "mermaid" or "dot".

        Each connection shows its item type and relative rate. Hierarchical blocks are boxes;
        processes, and the pipes between them, are dashed.
        """
        netlist = self._netlist(self)
        processes = self._processes(self, netlist)
        return draw(netlist, processes, one_of("language", language, LANGUAGES))

    def __repr__(self) -> str:
        names = [str(block.name or type(block).__name__) for block in self._blocks]
        more = [f"and {len(names) - _MOST_NAMED:,} more"] * (len(names) > _MOST_NAMED)
        state = ", running" * self._is_at_work()
        blocks = ", ".join(names[:_MOST_NAMED] + more) or "empty"
        return f"<{type(self).__name__} seed={self.seed}{state}: {blocks}>"

    def _repr_svg_(self) -> str:
        netlist, note = self._netlist_of_run, ""
        try:
            # Working out the types anew would change the ports under a run's feet.
            if not self._is_at_work():
                netlist = self._netlist(self)
                self._processes(self, netlist)
            return picture(self, netlist, self._placed)
        except Exception as error:
            note = f"Not ready to run: {error}"
        return picture(self, None, self._placed, note)

    def _end_unattended(self) -> None:
        """If a script never waits, its files are still closed, and an error is still shown."""
        try:
            self.stop()
            if not self.wait(_EXIT_GRACE_S):
                self._abort()
        except CptdspError as error:
            _LOG.error("a flowgraph that nothing waited for failed: %s", error)

    def _note_end(self) -> None:
        self._running = False
        atexit.unregister(self._end_unattended)
        _started_by.pop(self, None)

    def _abort(self) -> None:
        self._note_end()
        if self._run is not None:
            self._run.abort()

    def _netlist(self, wiring: Wiring | None = None) -> Netlist:
        netlist = flatten(wiring or self, self.seed)
        Rates(netlist, netlist.blocks)
        return netlist

    def _processes(self, wiring: Wiring, netlist: Netlist) -> dict[Block, str]:
        """Return the process of each plain block that has one; the innermost placing wins."""
        known = set(members(wiring))
        if stranger := next((block for block in self._placed if block not in known), None):
            raise WiringError(f"{stranger} is placed in a process, but is not connected")
        processes = {}
        for block in sorted(self._placed, key=lambda block: block._graph_path.count("/")):
            inside = members(block) if isinstance(block, HierarchicalBlock) else [block]
            processes.update({b: self._placed[block] for b in inside if b in netlist.feeds})
        if cells.notebook_shell():
            return {block: name for block, name in processes.items() if not block._shows_inline}
        return processes
