"""Pass cf32 files through GNU Radio's channel model; run in GNU Radio's own Python.

The argument is a JSON list of [input, output, cycles a sample, clock ratio, delay, gain's I, Q].
"""

import json
import sys

if __name__ == "__main__":
    from gnuradio import blocks, channels, gr

    for source, sink, offset, ratio, delay, *gain in json.loads(sys.argv[1]):
        taps = [0] * delay + [complex(*gain)]
        graph, size = gr.top_block(), gr.sizeof_gr_complex
        channel = channels.channel_model(0.0, offset, ratio, taps)
        writer = blocks.file_sink(size, sink)
        graph.connect(blocks.file_source(size, source), channel, writer)
        graph.run()
        writer.close()
