"""A lossless pipe has one peer at each end. No other gets a part, or thinks that it gave one."""

import time

import numpy as np
import pytest
import zmq

from cptdsp import BlockError, blocks
from cptdsp.transport import PipeError, PipeSink, PipeSource
from tests.transport.peers import (
    Gate,
    Radio,
    bare,
    fails,
    finish,
    has_items,
    header,
    ramp,
    receive,
    start,
    until,
)

KINDS = pytest.mark.parametrize(
    ("pattern", "tags", "secure"),
    [("push", True, False), ("push", False, False), ("req", True, False), ("req", False, True)],
)


def ends(keys, pattern, tags, secure):
    """Return the options of a sender and of a receiver."""
    pairs = (("radio", "lab"), ("lab", "radio"))
    return [{"pattern": pattern, "tags": tags, **(keys(*pair) if secure else {})} for pair in pairs]


@KINDS
def test_a_second_receiver_gets_nothing_and_all_three_fail(tcp, keys, pattern, tags, secure):
    sending, receiving = ends(keys, pattern, tags, secure)
    sender, sink = start(Radio(), PipeSink(tcp, **sending)), blocks.VectorSink()
    first = start(PipeSource(tcp, **receiving), blocks.NullSink())
    until(has_items(first))
    fails(start(PipeSource(tcp, **receiving), sink), "already has its peer")
    fails(sender, "a second receiver")
    fails(first, "the rest is lost")
    assert len(sink.data) == 0


@KINDS
def test_a_second_sender_fails_however_short_its_stream(ipc, keys, pattern, tags, secure):
    sending, receiving = ends(keys, pattern, tags, secure)
    receiver = start(PipeSource(ipc, bind=True, **receiving), blocks.NullSink())
    first = start(Radio(), PipeSink(ipc, bind=False, **sending))
    until(has_items(receiver))
    second = start(blocks.VectorSource(ramp(5)), PipeSink(ipc, bind=False, **sending))
    fails(second, "already has its peer")
    fails(receiver, "a second sender")
    fails(first, "a second sender")


def test_a_second_sender_fails_while_the_receiver_is_busy(tcp):
    gate = Gate()
    receiver = start(PipeSource(tcp, bind=True), gate, blocks.NullSink(), threads=1)
    with bare(zmq.PUSH, tcp, bind=False) as first:
        first.send(header(0) + ramp(2_000_000).tobytes())
        until(gate.reached.is_set)
        fails(start(blocks.VectorSource(ramp(5)), PipeSink(tcp, bind=False)), "has its peer")
        gate.opened.set()
        fails(receiver, "a second sender")


def test_a_second_receiver_fails_even_if_the_first_gets_all(tcp):
    gate, out, sink = Gate(), PipeSink(tcp), blocks.VectorSink()
    sender = start(blocks.VectorSource(ramp(5)), gate, out)
    first = start(PipeSource(tcp), sink)
    link = out._sender.link
    until(lambda: link.peers)
    second = start(PipeSource(tcp), blocks.NullSink())
    until(lambda: link.handshakes or link.one_too_many)
    time.sleep(0.05)
    gate.opened.set()
    fails(second, "already has its peer")
    try:
        finish(sender)
    except PipeError:  # on a loaded machine, the refusal comes before the end
        fails(first, "the rest is lost")
    else:
        finish(first)
        np.testing.assert_array_equal(sink.data, ramp(5))


@pytest.mark.parametrize("tags", [True, False])
def test_a_late_receiver_gets_none_of_the_rest_and_all_of_the_next_run(ipc, tags):
    gate, sink = Gate(), blocks.VectorSink()
    sender = start(blocks.VectorSource(ramp(50)), gate, out := PipeSink(ipc, tags=tags))
    with bare(zmq.PULL, ipc, bind=False):
        until(lambda: out._sender.link.peers)
    until(lambda: out._sender.link.look() or out._sender.link.left_at)
    late = start(PipeSource(ipc, tags=tags), sink)
    until(lambda: out._sender.link.handshakes)
    gate.opened.set()
    fails(sender, "went away")
    finish(start(blocks.VectorSource(ramp(5)), PipeSink(ipc, tags=tags)))
    finish(late)
    np.testing.assert_array_equal(sink.data, ramp(5))


def test_a_caller_with_another_pattern_is_no_second_receiver(tcp):
    sender = start(Radio(), PipeSink(tcp))
    receiver = start(PipeSource(tcp), blocks.NullSink())
    until(has_items(receiver))
    with bare(zmq.SUB, tcp, bind=False):
        assert not sender.wait(0.6)
    sender.stop()
    finish(sender)
    finish(receiver)


@pytest.mark.parametrize("pattern", ["push", "pub", "req"])
def test_a_sender_that_fails_before_its_first_item_does_not_look_finished(ipc, pattern):
    gate, source = Gate(), PipeSource(ipc, pattern=pattern)
    broken = blocks.Function(lambda x: 1 / 0 if len(x) else x)
    sender = start(blocks.NullSource(), gate, broken, PipeSink(ipc, pattern=pattern))
    receiver = start(source, blocks.NullSink())
    until(lambda: source._receiver and source._receiver.link.peers)
    gate.opened.set()
    with pytest.raises(BlockError):
        finish(sender)
    fails(receiver, "went away after 0 items, before the end")


def test_a_receiver_that_binds_but_never_reads_takes_nothing(tcp):
    sender = start(blocks.VectorSource(ramp(5)), out := PipeSink(tcp, bind=False))
    idle = PipeSource(tcp, bind=True, align=1)
    idle.reset()
    idle.open()
    until(lambda: out._sender.link.handshakes)
    assert not sender.wait(0.3)
    idle.close()
    np.testing.assert_array_equal(receive(PipeSource(tcp, bind=True)).data, ramp(5))
    finish(sender)


@pytest.mark.parametrize("tags", [True, False])
def test_a_restarted_sender_fails_with_the_receiver_of_its_first_run(tcp, tags):
    receiver = start(PipeSource(tcp, tags=tags), blocks.NullSink())
    again = PipeSink(tcp, tags=tags, timeout_s=2)
    with bare(zmq.PUSH, tcp, bind=True) as sender:
        sender.send(header(0) * tags + ramp(9).tobytes())
        until(has_items(receiver))
    fails(start(blocks.VectorSource(ramp(5)), again), "restarted after 9 items")
    fails(receiver, "restarted after 9 items")


def test_a_receiver_that_has_its_stream_leaves_the_next_one_alone(ipc):
    gate, source = Gate(), PipeSource(ipc)
    draining = start(source, gate, blocks.NullSink())
    finish(start(blocks.VectorSource(ramp(5)), PipeSink(ipc)))
    sender = start(blocks.VectorSource(ramp(7)), PipeSink(ipc))
    assert not sender.wait(0.4)
    assert len(receive(PipeSource(ipc)).data) == 7
    gate.opened.set()
    finish(sender)
    finish(draining)
