"""Our blocks in GNU Radio's graphs. The expected items come from the same blocks in ours."""

import gc
import time

import numpy as np
import pytest

from cptdsp import Block, ParameterError, Random, WiringError, blocks, captures, testing, transport
from cptdsp.gnuradio import to_gnuradio
from cptdsp.runtime.engine.direct import port_for
from cptdsp.runtime.model.ports import as_items
from tests.gnuradio.running import NOISE, blocks as stock, gr, in_gnuradio, pmt
from tests.test_every_block import CASES


def seeded(block):
    if isinstance(block, Random) or hasattr(block, "seed"):
        block.seed = 1
    return block


@pytest.mark.parametrize("block_class", CASES, ids=lambda block: block.__name__)
def test_every_shipped_block_gives_the_same(block_class):
    block, *inputs = CASES[block_class]()
    expected = testing.run_block(seeded(block), *inputs).data
    expected = expected if isinstance(expected, tuple) else (expected,)
    ports = [port_for(block, p.name, data) for p, data in zip(block.inputs, inputs)]  # noqa: B905
    arrays = [as_items(data, port, "") for port, data in zip(ports, inputs)]  # noqa: B905
    theirs = to_gnuradio(block, [(port.dtype, port.shape) for port in ports])
    dtypes = [(each.dtype, each.shape[1:]) for each in expected]
    given, _ = in_gnuradio(theirs, arrays, dtypes, head=None if ports else inputs[0])
    assert theirs.error is None
    for data, wanted in zip(given, expected, strict=True):
        np.testing.assert_array_equal(data, wanted)


def test_tags_cross_both_ways_and_stay_true():
    def tag(offset, key, value):
        return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})

    clock = pmt.make_tuple(pmt.from_uint64(50), pmt.from_double(0.5))
    tags = [tag(0, "rx_rate", pmt.from_double(8e3)), tag(0, "rx_time", clock)]
    tags += [tag(400, "own", pmt.intern("text"))]
    theirs = to_gnuradio(blocks.FIRFilter([1], decimation=4))
    _, [given] = in_gnuradio(theirs, [NOISE], ["c8"], tags)
    assert {(each.offset, each.key, each.value) for each in given} == {
        (0, "rx_rate", 2e3),
        (0, "rx_time", (50, 0.5)),
        (100, "own", "text"),
    }


def test_the_rate_that_a_block_was_given_goes_on_as_a_tag():
    theirs = to_gnuradio(blocks.LowPass(1e3, decimation=4, sample_rate=48e3))
    _, [given] = in_gnuradio(theirs, [NOISE], ["c8"])
    assert [(each.offset, each.key, each.value) for each in given] == [(0, "rx_rate", 12e3)]


def test_a_second_run_starts_afresh_and_what_is_held_comes_out():
    theirs = to_gnuradio(blocks.Delay(100_000), np.float32)
    for _ in range(2):
        [data], _ = in_gnuradio(theirs, [np.float32([1, 2])], ["f4"])
        assert data.tolist() == [0] * 100_000 + [1, 2]


def test_a_recording_is_whole_when_the_run_returns_though_nobody_kept_the_block(tmp_path):
    top, path = gr.top_block(), tmp_path / "x.sigmf-meta"
    top.connect(stock.vector_source_c(NOISE.tolist()), to_gnuradio(captures.FileSink(path)))
    gc.collect()
    top.run()
    assert np.array_equal(captures.FileSource(path).read(), NOISE)


def test_our_head_ends_their_endless_source():
    top, sink = gr.top_block(), stock.vector_sink_c()
    top.connect(stock.null_source(8), to_gnuradio(blocks.Head(5)), sink)
    top.run()
    assert len(sink.data()) == 5


@pytest.mark.parametrize("kind", ["busy", "slow", "silent source", "unread sink"])
@pytest.mark.filterwarnings("ignore::cptdsp.CptdspWarning")
def test_the_top_block_can_be_stopped(kind, tmp_path):
    top, address = gr.top_block(), f"ipc://{tmp_path}/pipe"
    source, sink = stock.null_source(8), stock.null_sink(8)
    rows = {
        "busy": lambda: [source, to_gnuradio(blocks.AWGN()), sink],
        "slow": lambda: [source, to_gnuradio(blocks.Throttle(100)), sink],
        "silent source": lambda: [to_gnuradio(transport.PipeSource(address)), sink],
        "unread sink": lambda: [source, to_gnuradio(transport.PipeSink(address))],
    }
    top.connect(*rows[kind]())
    top.start()
    time.sleep(0.5)
    top.stop()
    stopped = time.monotonic()
    top.wait()
    assert time.monotonic() - stopped < 30


class Broken(Block):
    def work(self, x):
        raise KeyError("its own words")


def test_a_failure_ends_the_run_and_is_kept(caplog):
    top, theirs = gr.top_block(), to_gnuradio(Broken())
    top.connect(stock.null_source(8), theirs, stock.null_sink(8))
    top.run()
    assert "its own words" in str(theirs.error) and "its own words" in caplog.text


def test_a_mistake_is_named_at_once():
    with pytest.raises(ParameterError, match="needs a block of cptdsp's"):
        to_gnuradio(stock.copy(8))
    with pytest.raises(WiringError, match="takes complex64"):
        to_gnuradio(blocks.AWGN(), np.int16)
