"""Stock GNU Radio ends of many pipes at once. It runs in the system Python.

It reads a JSON list of cases from standard input, opens their sockets and prints a line. On a
second line of input it starts them, and once every receiver has its items, or a minute has passed,
it prints what they got. It stays until its input closes.
"""

import json
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

SINKS = {"push": zeromq.push_sink, "pub": zeromq.pub_sink, "req": zeromq.rep_sink}
SOURCES = {"push": zeromq.pull_source, "pub": zeromq.sub_source, "req": zeromq.req_source}


def build(case):
    pipe = (SINKS if case["sends"] else SOURCES)[case["pattern"]]
    key = {"key": case["key"]} if case["key"] else {}
    end = pipe(gr.sizeof_gr_complex, 1, case["address"], 100, case["tags"], -1, **key)
    if not case["sends"]:
        return end, blocks.vector_sink_c()
    tags = [
        gr.python_to_tag(
            [offset, pmt.intern(name), pmt.deserialize_str(bytes.fromhex(value)), pmt.PMT_F]
        )
        for offset, name, value in case["marks"]
    ]
    return blocks.vector_source_c(np.arange(case["count"]) * (1 - 1j), False, 1, tags), end


def main():
    cases = json.loads(input())
    chains = [build(case) for case in cases]
    graphs = [gr.top_block() for _ in cases]
    print(flush=True)
    input()
    for graph, chain in zip(graphs, chains, strict=True):
        graph.connect(*chain)
        graph.start()
    deadline, results = time.monotonic() + 60, []
    for case, (_, sink) in zip(cases, chains, strict=True):
        if case["sends"]:
            results.append(None)
            continue
        while sink.nitems_read(0) < case["count"] and time.monotonic() < deadline:
            time.sleep(0.05)
        tags = [(t.offset, str(t.key), pmt.serialize_str(t.value).hex()) for t in sink.tags()]
        results.append({"data": np.array(sink.data(), np.complex64).tobytes().hex(), "tags": tags})
    print(json.dumps(results), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
