"""Symbol timing and carrier tracking from GNU Radio's stock blocks."""

from common import drain, replay, wire
from gnuradio import digital, filter

# A matched filter's copies, one for each fraction of a sample.
PHASES = 32


def timing(graph, items, checking, path, taps, bank, detector):
    """With `bank`, the synchroniser is its own matched filter; else that has a thread apart."""
    stream = replay(graph, items, path)
    if not bank:
        stream = wire(graph, filter.fft_filter_ccf(1, taps, nthreads=1), stream)
    interpolator = (digital.IR_PFB_MF, PHASES, taps) if bank else (digital.IR_MMSE_8TAP,)
    points = digital.constellation_qpsk().base()
    sync = digital.symbol_sync_cc(
        getattr(digital, detector), 4, 0.01, 1, 1, 0.1, 1, points, *interpolator
    )
    return drain(graph, wire(graph, sync, stream), "complex64", checking)


def costas(graph, items, checking, path):
    stream = wire(graph, digital.costas_loop_cc(0.02, 4), replay(graph, items, path))
    return drain(graph, stream, "complex64", checking)
