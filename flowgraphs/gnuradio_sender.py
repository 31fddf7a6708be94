"""A stock GNU Radio flowgraph that stands in for a radio, and feeds gnuradio_detector.py.

Usage: /usr/bin/python3 gnuradio_sender.py CAPTURE.cf32 ADDRESS

Run it in the Python that has GNU Radio; it needs no cptdsp. To get a capture:

    cptdsp record uplink.cf32 --scheme a-cpt-d --active 5
"""

import sys
import time

from gnuradio import blocks, gr, zeromq

if len(sys.argv) != 3:
    sys.exit(__doc__)
capture, address = sys.argv[1:]

size = gr.sizeof_gr_complex
graph = gr.top_block()
radio = blocks.file_source(size, capture)
pace = blocks.throttle(size, 1e6)
pipe = zeromq.push_sink(size, 1, address, timeout=100, pass_tags=True)
graph.connect(radio, pace, pipe)
graph.run()

# GNU Radio discards what is still queued when it exits.
time.sleep(1)
