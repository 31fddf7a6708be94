"""Through a forwarder, which may have nobody behind it, or drop a connection."""

import itertools
import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from cptdsp import CptdspWarning, blocks
from cptdsp.transport import PipeError, PipeSink, PipeSource
from tests.transport.forwarder import Forwarder
from tests.transport.peers import (
    SOON_S,
    Radio,
    bare,
    fails,
    finish,
    free_port,
    has_items,
    header,
    ramp,
    start,
    until,
)


def addresses(forwarder, target, sender_binds):
    """Return the sender's and the receiver's."""
    return (target, forwarder.address) if sender_binds else (forwarder.address, target)


@pytest.mark.slow
def test_either_end_may_start_first(keys):
    kinds = itertools.product(["push", "pub", "req"], [True, False], [True, False])
    with ExitStack() as stack:
        cases = []
        for pattern, sender_binds, secure in kinds:
            target, sink = f"tcp://127.0.0.1:{free_port()}", blocks.VectorSink()
            forwarder = stack.enter_context(Forwarder(target))
            there, here = addresses(forwarder, target, sender_binds)
            radio, lab = (keys("radio", "lab"), keys("lab", "radio")) if secure else ({}, {})
            out = PipeSink(there, pattern=pattern, bind=sender_binds, **radio)
            sending = (blocks.VectorSource(ramp(1000)), out)
            receiving = (PipeSource(here, pattern=pattern, bind=not sender_binds, **lab), sink)
            first, second = (receiving, sending) if sender_binds else (sending, receiving)
            cases.append((forwarder, start(*first), second, sink))
        time.sleep(5)
        for forwarder, early, late, sink in cases:
            assert forwarder.hang_ups > 5
            finish(start(*late))
            finish(early)
            np.testing.assert_array_equal(sink.data, ramp(1000))


@pytest.mark.slow
def test_a_wrong_pattern_behind_a_forwarder_is_still_named(tcp):
    with Forwarder(tcp) as forwarder:
        receiver = start(PipeSource(forwarder.address), blocks.NullSink())
        until(lambda: forwarder.hang_ups)
        with bare(zmq.PUB, tcp, bind=True):
            fails(receiver, "handshake .* failed: .* same pattern")


def test_a_forwarder_to_nobody_times_out_as_nobody(tcp):
    with Forwarder(tcp) as forwarder:
        fails(start(PipeSource(forwarder.address, timeout_s=0.3), blocks.NullSink()), "no sender")


@pytest.mark.parametrize("sender_binds", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize("pattern", ["push", "req"])
def test_both_ends_call_a_dropped_connection_that(tcp, pattern, tags, sender_binds):
    options = {"pattern": pattern, "tags": tags}
    with Forwarder(tcp) as forwarder:
        there, here = addresses(forwarder, tcp, sender_binds)
        out = PipeSink(there, bind=sender_binds, receiver_may_leave=True, **options)
        sender, sink = start(Radio(), out), blocks.VectorSink()
        receiver = start(PipeSource(here, bind=not sender_binds, **options), sink)
        until(lambda: has_items(receiver)() and out._sender.receipts.state)
        forwarder.drop()
        for graph in (receiver, sender):
            with pytest.raises(PipeError, match=r"connection .*was dropped") as caught:
                graph.wait(SOON_S)
            assert not any(word in str(caught.value) for word in ("second", "restart", "limit"))


def test_items_that_went_with_a_connection_are_put_down_to_it(tcp):
    with Forwarder(tcp) as forwarder, bare(zmq.XPUB, tcp, bind=True, xpub_verbose=1) as sender:
        source = PipeSource(forwarder.address, pattern="pub", reconnect=True)
        with pytest.warns(CptdspWarning, match="6 items were lost .* the connection was dropped"):
            receiver = start(source, blocks.Head(8), blocks.NullSink())
            sender.recv()
            sender.send(header(0) + ramp(4).tobytes())
            until(has_items(receiver))
            forwarder.drop()
            until(lambda: sender.recv() == b"\1")
            sender.send(header(10) + ramp(4).tobytes())
            finish(receiver)


def test_a_request_that_went_with_its_connection_is_not_awaited_for_ever(tcp):
    with Forwarder(tcp) as forwarder, bare(zmq.REP, tcp, bind=True) as sender:
        receiver = start(PipeSource(forwarder.address, pattern="req"), blocks.NullSink())
        sender.recv()
        sender.send(header(0) + ramp(4).tobytes())
        sender.recv()
        forwarder.drop()
        fails(receiver, "after 4 items.* connection was dropped")
