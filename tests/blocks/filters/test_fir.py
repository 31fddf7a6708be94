import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from cptdsp import CptdspWarning, Flowgraph, ParameterError, Tag, blocks
from cptdsp.blocks import FIRFilter
from cptdsp.runtime.arrays import read_only
from cptdsp.testing import run_block
from tests.blocks.signals import assert_close, in_pieces, noise

# The types of the stream and of the taps.
KINDS = [(np.complex64, np.float32), (np.complex64, np.complex64), (np.float32, np.float32)]
CUTS = st.lists(st.integers(0, 3000) | st.integers(0, 40), max_size=8)


def upfirdn(taps, x, up, down):
    exact = signal.upfirdn(taps.astype(np.result_type(taps, float)), np.pad(x, (0, down)), up, down)
    common = np.gcd(up, down)
    return exact[: len(x) // (down // common) * (up // common)]


@pytest.mark.parametrize(("stream", "tap_type"), KINDS)
@pytest.mark.parametrize("length", [1, 2, 15, 16, 64, 65, 129, 256, 257, 1000, 5000])
def test_fir_matches_lfilter(stream, tap_type, length):
    taps, x = noise(length, tap_type, seed=1), noise(12_000, stream)
    y = FIRFilter(taps, dtype=stream)(x)
    assert y.dtype == stream
    assert_close(y, signal.lfilter(taps, [1.0], x))


@given(st.sampled_from(KINDS), st.integers(1, 200), st.integers(1, 12), st.integers(1, 12), CUTS)
def test_rate_changes_match_upfirdn_however_the_input_is_cut(kind, length, up, down, cuts):
    taps, x = noise(length, kind[1], seed=1), noise(3000, kind[0])
    fir = FIRFilter(taps, interpolation=up, decimation=down, dtype=kind[0])
    whole = fir(x)
    assert_close(whole, upfirdn(taps, x, up, down))
    fir.reset()
    assert in_pieces(fir, x, cuts).tobytes() == whole.tobytes()


@given(st.sampled_from(KINDS), st.integers(1, 1500), CUTS, st.booleans())
def test_the_bits_do_not_depend_on_the_cuts(kind, length, cuts, with_nan):
    taps, x = noise(length, kind[1], seed=1), noise(3000, kind[0])
    x[700] = np.nan if with_nan else 0
    whole = FIRFilter(taps, dtype=kind[0])(x)
    np.testing.assert_array_equal(in_pieces(FIRFilter(taps, dtype=kind[0]), x, cuts), whole)


@pytest.mark.parametrize("length", [33, 400])
def test_threads_give_the_same_bits(length):
    taps, x = noise(length, np.float32), noise(300_000)
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x), FIRFilter(taps), sink)
    graph.run(chunk=9973, threads=2)
    assert sink.data.tobytes() == FIRFilter(taps)(x).tobytes()


@pytest.mark.parametrize(("stream", "tap_type"), KINDS)
@pytest.mark.parametrize("length", [13, 333])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_sample_spoils_only_the_outputs_whose_taps_touch_it(stream, tap_type, length, bad):
    taps, x = noise(length, tap_type, seed=1), noise(3000, stream)
    expected = signal.lfilter(taps, [1.0], x)
    x[1000] = bad
    y = FIRFilter(taps, dtype=stream)(x)
    spoilt = ~np.isfinite(y)
    assert np.flatnonzero(spoilt).tolist() == list(range(1000, 1000 + length))
    assert_close(y[~spoilt], expected[~spoilt])


@given(st.sampled_from(KINDS), st.integers(1, 600), st.integers(1, 3), st.integers(0, 700))
def test_the_kernels_write_only_their_own_outputs(kind, length, up, steps):
    # Their vector stores test no bounds.
    fir = FIRFilter(noise(length, kind[1]), interpolation=up, dtype=kind[0])
    fir([])
    binding = fir._bind_kernel()
    x, y = noise(binding.history[0] + steps, kind[0]), np.full(up * steps + 200, 7, kind[0])
    binding.kernel(length, *binding.arguments, read_only(x), y[100:-100])
    assert (y[:100] == 7).all() and (y[-100:] == 7).all()


def test_a_filter_with_no_history_fuses_with_its_neighbours():
    x, graph, sink = noise(20_000), Flowgraph(), blocks.VectorSink()
    hold = FIRFilter([1, 1, 1], interpolation=3)
    graph.connect(blocks.VectorSource(x), FIRFilter([2]), hold, blocks.MultiplyConstant(-1), sink)
    graph.run()
    np.testing.assert_array_equal(sink.data, np.repeat(-2 * x, 3))


def test_a_large_change_of_rate():
    taps, x = signal.firwin(3201, 1 / 160), noise(147 * 20)
    assert_close(FIRFilter(taps, interpolation=160, decimation=147)(x), upfirdn(taps, x, 160, 147))
    assert_close(FIRFilter(taps, decimation=1000)(x), upfirdn(taps, x, 1, 1000))


@pytest.mark.parametrize(
    ("up", "down", "offset", "gap"), [(1, 1, 11, 10), (1, 4, 2, 3), (3, 1, 33, 30), (5, 4, 13, 13)]
)
def test_tags_keep_their_instant_and_follow_the_rate(up, down, offset, gap):
    tags = [Tag(0, "rx_rate", 1e6), Tag(11, "gap", 10), Tag(11, "mark", 7)]
    fir = FIRFilter([1, 2, 1], interpolation=up, decimation=down)
    assert run_block(fir, noise(40), tags=tags).tags == [
        Tag(0, "rx_rate", 1e6 * up / down),
        Tag(offset, "gap", gap),
        Tag(offset, "mark", 7),
    ]


def test_samples_short_of_a_step_are_reported():
    with pytest.warns(CptdspWarning, match="3 items left over"):
        run_block(FIRFilter([1], decimation=4), noise(11))


def test_delay_is_where_an_impulse_peaks():
    fir = FIRFilter(signal.firwin(41, 0.1), interpolation=3, decimation=2)
    assert np.abs(fir(np.eye(1, 40)[0])).argmax() == fir.delay == 10


def test_the_filter_keeps_its_own_taps_and_can_change_process():
    taps = np.ones(200, np.float32)
    fir = FIRFilter(taps)
    taps[:] = fir.taps[:] = 0
    assert_close(pickle.loads(pickle.dumps(fir))(np.ones(200)), np.arange(1, 201))


@pytest.mark.parametrize(
    ("taps", "options", "message"),
    [
        ([], {}, "from 1 to 1048576 taps, not 0"),
        (np.ones(2**20 + 1), {}, "from 1 to 1048576 taps"),
        ([1, np.nan], {}, "tap 1 is nan"),
        ([1e300], {}, "finite in single precision"),
        ([[1, 2], [1, 3]], {}, "flat list"),
        (([1, 2], [1]), {}, "flat list"),
        ("taps.txt", {}, "flat list"),
        (3, {}, "flat list"),
        ([1j], {"dtype": np.float32}, "complex taps"),
        ([1], {"dtype": np.int16}, "complex64 or float32, not int16"),
        ([1], {"dtype": "nonsense"}, "complex64 or float32"),
        ([1], {"decimation": 0}, "decimation must be"),
        ([1], {"interpolation": 2.5}, "interpolation must be a whole number"),
    ],
)
def test_impossible_filters_are_refused(taps, options, message):
    with pytest.raises(ParameterError, match=message):
        FIRFilter(taps, **options)


@pytest.mark.parametrize("decimation", [1, 4])
@pytest.mark.parametrize("lengths", [(9, 9), (300, 5), (1, 40), (8, 700)])
def test_taps_change_live_and_work_on_the_samples_already_seen(lengths, decimation):
    x, (old, new) = noise(4000), (noise(length).real / length for length in lengths)
    fir = blocks.FIRFilter(old, decimation=decimation)
    graph, sink = Flowgraph(), blocks.VectorSink()
    change = blocks.Probe(lambda count: count == 2000 // decimation and setattr(fir, "taps", new))
    graph.connect(blocks.VectorSource(x), blocks.MultiplyConstant(1), fir, sink)
    graph.connect(fir, change)
    graph.run(chunk=4, threads=1)
    before, after = (np.convolve(taps, x)[:4000:decimation] for taps in (old, new))
    settled = (2000 + max(lengths[1] - lengths[0], 0)) // decimation + 1
    assert_close(sink.data[: 2000 // decimation], before[: 2000 // decimation])
    assert_close(sink.data[settled:], after[settled:])


def test_bad_taps_leave_the_old_ones():
    fir = blocks.FIRFilter([1, 2], dtype=np.float32)
    with pytest.raises(ParameterError, match="complex taps"):
        fir.taps = [1j]
    assert fir([1, 0]).tolist() == [1, 2]


def test_longer_taps_leave_no_hole_in_the_next_call():
    x, fir, new = noise(3000), FIRFilter([1, 1]), noise(60).real
    fir(x[:1000])
    fir.taps = new
    assert_close(in_pieces(fir, x[1000:], [30, 500]), np.convolve(new, x[999:])[1:2001])


@pytest.mark.parametrize(
    "make",
    [
        lambda **dtype: FIRFilter([1, 2], **dtype),
        lambda **dtype: blocks.MatchedFilter(2, **dtype),
        lambda **dtype: blocks.DCBlocker(9, **dtype),
        lambda **dtype: blocks.Resampler(1.5, **dtype),
    ],
)
def test_a_real_stream_stays_real_in_a_graph_but_a_call_gives_complex(make):
    x, block, graph, sink = noise(300, np.float32), make(), Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(x.astype(float)), block, sink)
    graph.run()
    assert sink.data.tobytes() == run_block(make(dtype=np.float32), x).data.tobytes()
    assert make()(x).dtype == block(x).dtype == np.complex64
