"""Stock blocks in our graphs. The expected items come from the same blocks in their own."""

import threading
import time

import numpy as np
import pytest

from cptdsp import (
    BlockError,
    CptdspWarning,
    Flowgraph,
    ParameterError,
    Tag,
    WiringError,
    blocks,
    testing,
)
from cptdsp.gnuradio import from_gnuradio
from tests.gnuradio.running import (
    NOISE,
    analog,
    blocks as stock,
    digital,
    fft,
    filters,
    gr,
    in_gnuradio,
    pmt,
)

TAPS = filters.firdes.low_pass(1, 1, 0.1, 0.05)
REAL, BITS = NOISE.real.copy(), (NOISE.real > 0).astype(np.uint8)
QPSK = digital.constellation_qpsk().base()
# The block, the type of its output, and its inputs.
STOCK = {
    "polyphase resampler": (lambda: filters.pfb.arb_resampler_ccf(0.7371), "c8", NOISE),
    "wfm_rcv": (lambda: analog.wfm_rcv(480e3, 10), "f4", NOISE),
    "wfm_tx": (lambda: analog.wfm_tx(48_000, 192_000), "c8", REAL[:500]),
    "vector FFT": (lambda: fft.fft_vcc(64, True, []), ("c8", 64), NOISE.reshape(-1, 64)),
    "decimator": (lambda: filters.fir_filter_ccf(4, TAPS), "c8", NOISE),
    "FFT filter": (lambda: filters.fft_filter_fff(1, TAPS), "f4", REAL),
    "rational resampler": (lambda: filters.rational_resampler_fff(3, 2), "f4", REAL),
    "symbol sync": (lambda: digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.02), "c8", NOISE),
    "squelch": (lambda: analog.pwr_squelch_cc(0, 0.1, 0, True), "c8", NOISE),
    "two inputs": (stock.multiply_cc, "c8", NOISE, NOISE[::-1]),
    "bits": (lambda: digital.scrambler_bb(0x8A, 0x7F, 7), "u1", BITS),
    "decoder": (lambda: digital.constellation_decoder_cb(QPSK), "u1", NOISE),
    "to vectors": (lambda: stock.stream_to_vector(4, 2), ("f4", 2), REAL),
    "from vectors": (lambda: stock.vector_to_stream(8, 8), "c8", NOISE.reshape(-1, 8)),
    "to shorts": (lambda: stock.float_to_short(1, 1000), "i2", REAL),
    "head": (lambda: stock.head(8, 1234), "c8", NOISE),
}


def in_ours(block, *inputs, tags=(), **how):
    graph, sink = Flowgraph(), blocks.VectorSink()
    for port, data in zip(block.inputs, inputs, strict=True):
        graph.connect(blocks.VectorSource(data, tags=tags), block[port.name])
    graph.connect(block, sink)
    graph.run(**how)
    return sink


@pytest.mark.parametrize("chunk", [None, 37])
@pytest.mark.parametrize("name", STOCK)
def test_a_stock_block_gives_what_it_gives_at_home(name, chunk):
    make, dtype, *inputs = STOCK[name]
    [expected], _ = in_gnuradio(make(), inputs, [dtype])
    data = in_ours(from_gnuradio(make()), *inputs, chunk=chunk).data
    if name == "rational resampler":  # Its last item depends on its calls' lengths, at home too.
        assert abs(len(data) - len(expected)) <= 1
        data, expected = data[:9550], expected[:9550]
    assert len(expected) and (data.dtype, data.shape) == (expected.dtype, expected.shape)
    # VOLK rounds the ends of a call in another way than the middle.
    np.testing.assert_allclose(data, expected, atol=2e-5 * abs(expected).max())


def test_rate_time_and_spans_stay_true():
    span = {"core:sample_count": 400}
    tags = [(0, "rx_rate", 8e3), (0, "rx_freq", 1e8), (402, "rx_time", (50, 0.0))]
    tags += [(800, "annotation", span), (1200, "own", {"a": [1, "b"]})]
    sink = in_ours(from_gnuradio(filters.fir_filter_ccf(4, [1])), NOISE, tags=tags)
    found = {tag.key: tag for tag in sink.tags}
    assert (found["rx_rate"].value, found["rx_freq"].value) == (2e3, 1e8)
    offset, _, clock = found["rx_time"]
    assert sum(clock) == pytest.approx(50 + (4 * offset - 402) / 8e3, abs=1e-9)
    assert found["annotation"] == (200, "annotation", {"core:sample_count": 100})
    assert found["own"] == (300, "own", {"a": [1, "b"]})


@pytest.mark.parametrize(("ratio", "rates"), [(None, []), (0.1, [48e3])])
def test_a_hierarchy_has_a_rate_only_if_told(ratio, rates):
    block = from_gnuradio(analog.wfm_rcv(480e3, 10), ratio=ratio)
    sink = in_ours(block, NOISE, tags=[(0, "rx_rate", 480e3)])
    assert [tag.value for tag in sink.tags] == rates


def test_a_decimation_given_as_the_ratio_is_warned_of():
    with pytest.warns(CptdspWarning, match="gave 1,600 items for 6,400, so ratio=4 is wrong"):
        in_ours(from_gnuradio(analog.wfm_rcv(192e3, 4), ratio=4), NOISE)


def test_a_rate_that_only_a_port_states_reaches_their_block():
    graph, sink = Flowgraph(), stock.vector_sink_c()
    low_pass = blocks.LowPass(1e3, decimation=4, sample_rate=48e3)
    graph.connect(blocks.VectorSource(NOISE), low_pass, from_gnuradio(sink))
    graph.run()
    tags = map(gr.tag_to_python, sink.tags())
    assert [(each.offset, each.key, each.value) for each in tags] == [(0, "rx_rate", 12e3)]


def test_a_block_that_retunes_drops_the_frequency():
    block = from_gnuradio(filters.freq_xlating_fir_filter_ccf(1, [1], 0.1, 1))
    assert in_ours(block, NOISE, tags=[(0, "rx_freq", 1e8)]).tags == []


def test_their_own_tags_arrive():
    block = from_gnuradio(stock.stream_to_tagged_stream(8, 1, 3000, "length"))
    assert in_ours(block, NOISE).tags == [Tag(n, "length", 3000) for n in (0, 3000, 6000)]


def test_sources_and_sinks():
    graph, sink = Flowgraph(), stock.vector_sink_f()
    source = from_gnuradio(stock.vector_source_f(REAL.tolist()))
    graph.connect(source, blocks.MultiplyConstant(2), from_gnuradio(sink))
    graph.run()
    assert np.array_equal(sink.data(), 2 * REAL)


def test_an_endless_source_ends_with_its_readers_and_leaves_no_thread():
    before = threading.active_count()
    tone = analog.sig_source_c(8, analog.GR_COS_WAVE, 1, 1)
    for chunk in Flowgraph().chunks(from_gnuradio(tone), 8):
        np.testing.assert_allclose(chunk, np.exp(2j * np.pi * np.arange(8) / 8), atol=1e-4)
        break
    assert threading.active_count() == before


def test_more_ports_than_the_least():
    real, imag = testing.run_block(from_gnuradio(stock.complex_to_float(), outputs=2), NOISE).data
    assert np.array_equal(real + 1j * imag, NOISE)
    add = from_gnuradio(stock.add_ii(), inputs=3)
    assert add([1, 2], [10, 20], [100, 200]).tolist() == [111, 222]


def test_a_function_gives_each_run_a_new_block_and_can_be_placed():
    block = from_gnuradio(lambda: filters.single_pole_iir_filter_ff(0.01))
    graph, sink, runs = Flowgraph(), blocks.VectorSink(), []
    graph.connect(blocks.VectorSource(REAL), block, sink)
    for place in (False, False, True):
        if place:
            graph.place("worker", block)
        graph.run()
        runs.append(sink.data.tolist())
    assert len(runs[0]) == len(REAL) and runs[0] == runs[1] == runs[2]


def test_a_hierarchy_can_run_twice_and_then_at_home():
    theirs = analog.wfm_rcv(480e3, 10)
    block = from_gnuradio(theirs)
    lengths = [len(in_ours(block, NOISE).data) for _ in range(2)]
    assert lengths == [len(in_gnuradio(theirs, [NOISE], ["f4"])[0][0])] * 2


def test_a_fork_rejoins_round_a_block_that_holds_items_back():
    graph, source, sink = Flowgraph(), blocks.VectorSource(REAL), blocks.VectorSink()
    graph.connect(source, add := blocks.Add(), sink)
    graph.connect(source, from_gnuradio(filters.fft_filter_fff(1, [1] + [0] * 500)), add["b"])
    graph.run(chunk=10)
    assert len(sink.data) > len(REAL) - 1024
    np.testing.assert_allclose(sink.data, 2 * REAL[: len(sink.data)], atol=1e-5)


def test_a_setter_works_during_a_run():
    graph, gain, levels = Flowgraph(), stock.multiply_const_cc(1), set()
    graph.connect(blocks.ToneSource(0), block := from_gnuradio(gain))
    for chunk in graph.chunks(block, 100):
        gain.set_k(2)
        levels.add(chunk[-1])
        if 2 in levels:
            break
    assert levels == {1, 2}


class Broken(gr.sync_block):
    def __init__(self):
        super().__init__("broken", [np.complex64], [np.complex64])

    def work(self, inputs, outputs):
        raise KeyError("its own words")


def test_a_python_blocks_exception_is_raised():
    with pytest.raises(BlockError, match="its own words"):
        in_ours(from_gnuradio(Broken()), NOISE)


@pytest.mark.parametrize("items", [100, 1_000_000])
def test_a_compiled_blocks_exception_ends_the_run(items):
    # It throws at the first item that has no tag of that name.
    block = from_gnuradio(stock.repack_bits_bb(1, 8, "length"))
    started = time.monotonic()
    with pytest.raises(BlockError, match="repack_bits_bb has failed"):
        in_ours(block, np.zeros(items, np.uint8))
    assert time.monotonic() - started < 60


def test_a_slow_block_is_not_taken_for_a_failed_one():
    block = from_gnuradio(stock.throttle(8, 2))
    assert len(in_ours(block, NOISE[:3]).data) == 3


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: from_gnuradio(blocks.Add()), ParameterError, "needs a GNU Radio block"),
        (lambda: from_gnuradio(stock.message_strobe(pmt.PMT_T, 9)), ParameterError, "no stream"),
        (lambda: from_gnuradio(stock.conjugate_cc(), inputs=2), ParameterError, "at most 1"),
        (lambda: from_gnuradio(stock.copy(8), outputs=[np.int32]), WiringError, "8 bytes"),
        (lambda: from_gnuradio(stock.null_source(256)), WiringError, "give from_gnuradio its type"),
        (lambda: in_ours(from_gnuradio(stock.copy(8)), REAL), WiringError, "takes complex64"),
    ],
)
def test_a_mistake_is_named(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()


def test_a_bare_stock_block_is_told_what_to_be_wrapped_in():
    with pytest.raises(WiringError, match=r"multiply_const_cc; wrap it in .*from_gnuradio"):
        Flowgraph().connect(blocks.NullSource(), stock.multiply_const_cc(2))
