"""Build and time one GNU Radio graph, in GNU Radio's own Python; see `harness.gnuradio`.

The job comes as JSON on standard input, and the time and result go to the .npz file named.
"""

import importlib
import json
import sys
import time

import numpy as np
from gnuradio import gr


def main() -> None:
    job = json.load(sys.stdin)
    module, function = job["builder"].split(".")
    build = getattr(importlib.import_module(module), function)
    graph = gr.top_block()
    result = build(graph, job["items"], job["checking"], **job["arguments"])
    start = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - start
    np.savez(sys.argv[1], seconds=seconds, result=result() if job["checking"] else [])


if __name__ == "__main__":
    main()
