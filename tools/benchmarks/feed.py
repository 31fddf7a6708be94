"""One signal, fed again and again to our blocks, to GNU Radio's and to liquid-dsp's."""

import ctypes
import ctypes.util
import functools
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cptdsp import Block, Flowgraph, blocks

from . import numpy_chains
from .harness import Run, Settings, Skipped, gnuradio, in_batches, seconds

Runnable = Callable[[int, bool], Run]

PERIOD = 65_536


def run_row(items: int, checking: bool, source: Block, *stages: Block, **how: int) -> Run:
    graph, sink = Flowgraph(seed=1), blocks.VectorSink() if checking else blocks.NullSink()
    graph.connect(source, blocks.Head(items), *stages, sink)
    return Run(seconds(lambda: graph.run(**how)), sink.data if checking else None)


@functools.cache
def liquid_library() -> ctypes.CDLL:
    if not (name := ctypes.util.find_library("liquid")):
        raise Skipped("liquid-dsp is not installed; on Debian it is libliquid-dev")
    return ctypes.CDLL(name)


class Feed:
    """The input of a race, as each side takes it: by default, complex noise of power 1."""

    def __init__(self, settings: Settings, samples: np.ndarray | None = None) -> None:
        if samples is None:
            samples = numpy_chains.gaussian(numpy_chains.generator(), 1, PERIOD)
        self.samples = samples
        with tempfile.NamedTemporaryFile(dir=settings.folder, delete=False) as file:
            samples.tofile(file)
        self._path = file.name

    def ours(self, make_stages: Callable[[], list[Block]], **how: int) -> Runnable:
        def run(items: int, checking: bool) -> Run:
            source = blocks.VectorSource(self.samples, repeat=True)
            return run_row(items, checking, source, *make_stages(), **how)

        return run

    def gnuradio(self, builder: str, **arguments: Any) -> Runnable:
        """The builder gets `path` too, for `common.replay`."""
        return gnuradio(builder, path=self._path, **arguments)

    def numpy(self, work: Callable[[np.ndarray], np.ndarray]) -> Runnable:
        """`work` maps each batch of samples to its result."""

        def outputs(items: int) -> Iterator[np.ndarray]:
            return (work(self.samples[:n]) for n in numpy_chains.batches(items, len(self.samples)))

        return in_batches(outputs)

    def liquid(self, make: Callable[[ctypes.CDLL], Callable[[np.ndarray], np.ndarray]]) -> Runnable:
        """`make` sets up a fresh object of the library, and returns the work for `numpy`."""
        return lambda items, checking: self.numpy(make(liquid_library()))(items, checking)
