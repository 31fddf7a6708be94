"""`stop` ends a graph with a pipe promptly, whatever its peer is doing."""

import contextlib
import socket
import time

import pytest
import zmq

from cptdsp import blocks
from cptdsp.transport import PipeError, PipeSink, PipeSource
from tests.transport.peers import Gate, Radio, bare, has_items, start, until

PATTERNS = pytest.mark.parametrize("pattern", ["push", "pub", "req"])
# Most take a tenth of this.
PROMPT_S = 3


def stop(graph):
    graph.stop()
    assert graph.wait(PROMPT_S)


@PATTERNS
@pytest.mark.parametrize("sender_first", [True, False])
def test_in_mid_stream(tcp, pattern, sender_first):
    sender = start(Radio(), PipeSink(tcp, pattern=pattern, receiver_may_leave=True))
    receiver = start(PipeSource(tcp, pattern=pattern), blocks.NullSink())
    until(has_items(receiver))
    for graph in (sender, receiver) if sender_first else (receiver, sender):
        stop(graph)


@pytest.mark.parametrize(
    ("pattern", "kind"), [("push", zmq.PUSH), ("pub", zmq.PUB), ("req", zmq.REP)]
)
def test_a_receiver_whose_sender_sends_nothing(tcp, pattern, kind):
    with bare(kind, tcp, bind=True):
        receiver = start(source := PipeSource(tcp, pattern=pattern), blocks.NullSink())
        until(lambda: source._receiver and source._receiver.link.peers)
        stop(receiver)


@pytest.mark.filterwarnings("ignore:.*items were not sent")
def test_ends_whose_peer_never_greets():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        graphs = (
            start(PipeSource(address), blocks.NullSink()),
            start(Radio(), PipeSink(address, bind=False)),
        )
        time.sleep(0.1)
        for graph in graphs:
            stop(graph)


@PATTERNS
@pytest.mark.filterwarnings("ignore:.*items were lost")
def test_a_sender_whose_receiver_is_stalled(ipc, pattern, monkeypatch):
    monkeypatch.setattr(PipeSink, "_stalled_s", 0.2)
    gate, source = Gate(), PipeSource(ipc, pattern=pattern, queue=1)
    sender = start(blocks.NullSource(), PipeSink(ipc, pattern=pattern, queue=1))
    receiver = start(source, gate, blocks.NullSink())
    until(gate.reached.is_set)
    lossless = pytest.raises(PipeError, match="took nothing")
    with contextlib.nullcontext() if pattern == "pub" else lossless:
        stop(sender)
    with contextlib.suppress(PipeError):
        stop(receiver)
