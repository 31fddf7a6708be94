"""Your own compiled block: a hard limiter, tested alone and then run in a process of its own."""

import numpy as np

from cptdsp import Flowgraph, KernelBlock, blocks, kernel, testing


class Limiter(KernelBlock):
    """y[n] = x[n] / max(1, |x[n]|)"""

    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = x[n] / max(1, abs(x[n]))


np.testing.assert_allclose(testing.check_block(Limiter(), [0.5, 3 + 4j]).data, [0.5, 0.6 + 0.8j])

graph, limiter, sink = Flowgraph(seed=1), Limiter(), blocks.VectorSink()
graph.connect(blocks.NoiseSource(), blocks.Head(100_000), limiter, sink)
graph.place("worker", limiter)
graph.run()
print(f"the largest of {len(sink.data)} samples is {abs(sink.data).max():.3f}")
