"""Whatever goes wrong, nothing hangs and nothing is lost unreported."""

import os
import signal
import socket
import stat
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from cptdsp import BlockError, CptdspWarning, ParameterError, Tag, blocks
from cptdsp.transport import PipeError, PipeSink, PipeSource, create_keys, wire
from tests.transport.peers import (
    SOON_S,
    Gate,
    bare,
    fails,
    finish,
    has_items,
    header,
    program,
    ramp,
    receive,
    start,
    until,
)

# Prints a line on its first items, then takes no more.
STUCK = "type('Stuck', (Sink,), {'work': lambda *_: (print(flush=True), time.sleep(999))})()"


@pytest.mark.parametrize(("pattern", "tags"), [("push", True), ("pub", True), ("req", False)])
@pytest.mark.slow
def test_a_killed_sender_is_noticed(tcp, pattern, tags):
    options = f"{tcp!r}, pattern={pattern!r}, tags={tags}"
    with program(f"run(blocks.NullSource(), blocks.Throttle(1e4), PipeSink({options}))") as sender:
        receiver = start(PipeSource(tcp, pattern=pattern, tags=tags), blocks.NullSink())
        until(has_items(receiver))
        sender.kill()
        fails(receiver, r"went away after [\d,]+ items, before the end of its stream")


@pytest.mark.parametrize("pattern", ["push", "req"])
def test_a_killed_receiver_is_noticed_even_where_it_may_leave(tcp, pattern):
    sender = start(blocks.NullSource(), PipeSink(tcp, pattern=pattern, receiver_may_leave=True))
    with program(f"run(PipeSource({tcp!r}, pattern={pattern!r}), {STUCK})") as p:
        p.stdout.readline()
        time.sleep(0.3)
    fails(sender, r"went away: it confirmed [\d,]+ of the [\d,]+ items sent")


@pytest.mark.slow
@pytest.mark.parametrize(("address", "tags"), [("ipc", True), ("tcp", False)], indirect=["address"])
def test_a_receiver_killed_with_the_tail_in_its_queue_is_noticed(address, tags):
    sender = start(blocks.VectorSource(ramp(6_000_000)), PipeSink(address, tags=tags))
    with program(f"run(PipeSource({address!r}, tags={tags}, queue=100), {STUCK})") as reader:
        reader.stdout.readline()
        assert not sender.wait(2.5), "it finished while its items were still queued"
        assert min(row.items for row in sender.profile()) == 6_000_000
    fails(sender, "of the 6,000,000 items sent; the rest may be lost")


def test_a_receiver_without_receipts_that_leaves_midway_is_noticed(address):
    sender = start(blocks.NullSource(), PipeSink(address))
    with bare(zmq.PULL, address, bind=False, rcvhwm=1) as reader:
        reader.recv()
    fails(sender, "went away: .* the last of them may be lost")


def test_a_receiver_that_leaves_early_fails_the_sender(address):
    sender = start(blocks.NullSource(), PipeSink(address))
    receive(PipeSource(address), blocks.Head(10))
    fails(sender, "stopped reading after .* receiver_may_leave=True")


def test_a_sender_that_fails_does_not_look_finished(ipc):
    gate = Gate()
    broken = blocks.Function(lambda x: x if broken.position == 0 else 1 / 0)
    receiver = start(PipeSource(ipc), blocks.NullSink())
    source, sink = blocks.VectorSource(ramp(20)), PipeSink(ipc)
    gate.work = lambda x: (gate.position and until(has_items(receiver)), x)[1]
    with pytest.raises(BlockError):
        finish(start(source, gate, broken, sink, chunk=10))
    fails(receiver, "went away after 10 items")


def send_twice(address, kind, tags, gate):
    """Be a sender that restarts while its receiver is busy."""
    for run in range(2):
        with bare(kind, address, bind=True) as sender:
            if kind == zmq.XPUB:
                sender.recv()
            for offset in range(0, 30 if run else 1_000_000, 10 if run else 200_000):
                sender.send(header(offset) * tags + ramp(10 if run else 200_000).tobytes())
            until(gate.reached.is_set)
        if kind == zmq.XPUB:  # a subscriber renews its subscription only while it reads
            gate.opened.set()
    gate.opened.set()


@pytest.mark.parametrize("tags", [True, False])
def test_a_restarted_sender_is_not_joined_up(tcp, tags):
    gate = Gate()
    receiver = start(PipeSource(tcp, tags=tags), gate, blocks.NullSink(), threads=1)
    send_twice(tcp, zmq.PUSH, tags, gate)
    fails(receiver, "restarted after")


def test_a_subscriber_can_outlive_its_publisher(tcp):
    gate, sink = Gate(), blocks.VectorSink()
    with pytest.warns(CptdspWarning, match="restarted after 1,000,000 items"):
        source = PipeSource(tcp, pattern="pub", reconnect=True, align=6)
        receiver = start(source, gate, blocks.Head(999_996 + 30), sink)
        send_twice(tcp, zmq.XPUB, True, gate)
        finish(receiver)
    assert sink.tags == [Tag(999_996, "gap", 4)]
    np.testing.assert_array_equal(sink.data[-30:], np.tile(ramp(10), 3))


def feed(address, messages, *chain, kind=zmq.PUSH):
    with bare(kind, address, bind=True) as sender:
        graph = start(*chain)
        if kind == zmq.XPUB:
            sender.recv()
        for message in messages:
            sender.send_multipart(message if isinstance(message, list) else [message])
    return graph


def test_a_gap_fails_a_lossless_pipe(shared, tcp):
    frames = [(shared / f"gnuradio/zmq/push_tags_gap.{n}.bin").read_bytes() for n in (0, 1)]
    graph = feed(tcp, frames, PipeSource(tcp), blocks.NullSink())
    fails(graph, "100 items were lost .* from item 100 on")


def test_a_sender_that_marks_no_end_ends_with_a_warning_or_strictly_fails(tcp):
    message, sink = header(0) + ramp(4).tobytes(), blocks.VectorSink()
    with pytest.warns(CptdspWarning, match="went away after 4 items; like GNU Radio"):
        finish(feed(tcp, [message], PipeSource(tcp), sink))
    np.testing.assert_array_equal(sink.data, ramp(4))
    fails(feed(tcp, [message], PipeSource(tcp, strict=True), sink), "went away after 4 items")


def test_joining_late_is_reported_and_aligned(tcp):
    message, sink = header(1000) + ramp(20).tobytes(), blocks.VectorSink()
    with pytest.warns(CptdspWarning, match="its first 1,000 items are lost"):
        finish(feed(tcp, [message], PipeSource(tcp, align=6), blocks.Head(18), sink))
    np.testing.assert_array_equal(sink.data, ramp(20)[2:])
    assert sink.tags == [Tag(0, "gap", 1002)]


@pytest.mark.parametrize("tags", [True, False])
def test_a_message_that_is_not_whole_items(tcp, tags):
    messages = [header(0) * tags + bytes(16), header(2) * tags + bytes(13)]
    sink = blocks.VectorSink()
    graph = feed(tcp, messages, PipeSource(tcp, tags=tags), sink)
    fails(graph, "13 bytes is not whole items of complex64 .* after 2 good items")
    assert len(sink.data) == 2


def test_a_message_over_the_limit(tcp):
    graph = feed(tcp, [bytes(wire.MAX_MESSAGE_BYTES + 8)], PipeSource(tcp), blocks.NullSink())
    fails(graph, "over the limit of 64 MiB")


def test_a_key_at_the_sender_only(tcp):
    source = PipeSource(tcp, pattern="pub")
    graph = feed(tcp, [[b"iq", header(0)]], source, blocks.NullSink(), kind=zmq.XPUB)
    fails(graph, "if 'iq' is the sender's key")


def test_a_key_that_matches_two_streams(tcp):
    source, messages = (
        PipeSource(tcp, pattern="pub", key="iq"),
        [[b"iq1", header(0)], [b"iq2", b""]],
    )
    fails(feed(tcp, messages, source, blocks.NullSink(), kind=zmq.XPUB), "matches two streams")


@pytest.mark.parametrize("pattern", ["push", "req"])
@pytest.mark.parametrize("sender_tags", [True, False])
def test_a_tag_header_on_one_side_only(ipc, pattern, sender_tags):
    # As bytes, a header is whole items, and GNU Radio would take it for samples.
    sender = start(blocks.NullSource(np.uint8), PipeSink(ipc, pattern=pattern, tags=sender_tags))
    source = PipeSource(ipc, np.uint8, pattern=pattern, tags=not sender_tags)
    fails(start(source, blocks.NullSink()), f"set tags={sender_tags}")
    fails(sender, f"failed: .* set tags={sender_tags}")


@pytest.mark.parametrize(("pattern", "tags"), [("push", True), ("push", False), ("pub", True)])
def test_a_mismatch_of_type_names_both(ipc, pattern, tags):
    options, both = {"pattern": pattern, "tags": tags}, "are float64, but .* expects complex64"
    sender = start(blocks.NullSource(np.float64), PipeSink(ipc, **options))
    fails(start(PipeSource(ipc, **options), blocks.NullSink()), both)
    if pattern == "pub":
        sender.stop()
        finish(sender)
    else:
        fails(sender, both)


def test_a_second_receiver_is_refused(tcp):
    sender = start(blocks.NullSource(), PipeSink(tcp))
    with bare(zmq.PULL, tcp, bind=False, rcvhwm=1), bare(zmq.PULL, tcp, bind=False, rcvhwm=1):
        fails(sender, "a second receiver")


def test_a_second_sender_is_refused(tcp):
    receiver = start(PipeSource(tcp, bind=True), blocks.NullSink())
    with bare(zmq.PUSH, tcp, bind=False), bare(zmq.PUSH, tcp, bind=False):
        fails(receiver, "a second sender")


def test_a_caller_that_is_no_peer_does_no_harm(tcp):
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(tcp))
    socket.create_connection(("127.0.0.1", int(tcp.rpartition(":")[2]))).close()
    assert len(receive(PipeSource(tcp)).data) == 5
    finish(sender)


@pytest.mark.parametrize("pattern", ["push", "pub", "req"])
def test_stopping_with_no_peer(ipc, tcp, pattern):
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(ipc, pattern=pattern, bind=False))
    receiver = start(PipeSource(tcp, pattern=pattern, bind=True), blocks.NullSink())
    until(lambda: max(row.items for row in sender.profile()) == 5)
    with pytest.warns(CptdspWarning, match="5 items were not sent"):
        for graph in (sender, receiver):
            graph.stop()
            assert graph.wait(SOON_S)


def test_stopping_with_a_stalled_receiver(ipc, monkeypatch):
    monkeypatch.setattr(PipeSink, "_stalled_s", 0.3)
    sender = start(blocks.NullSource(), PipeSink(ipc))
    with bare(zmq.PULL, ipc, bind=False, rcvhwm=1) as reader:
        reader.recv()
        sender.stop()
        fails(sender, "stopped while the receiver .* took nothing")


def test_a_publisher_leaves_a_subscriber_that_stays_stalled_and_that_one_fails(
    ipc, monkeypatch, caplog
):
    monkeypatch.setattr("cptdsp.transport.senders.Publisher._STALLED_S", 0.3)
    gate, source = Gate(), PipeSource(ipc, pattern="pub", queue=1)
    receiver = start(source, gate, blocks.NullSink(), threads=1)
    finish(start(blocks.VectorSource(ramp(3_000_000)), PipeSink(ipc, pattern="pub")))
    assert "a stalled subscriber" in caplog.text
    gate.opened.set()
    fails(receiver, "before the end of its stream; the rest is lost")


def test_ctrl_c_interrupts_a_wait_and_removes_the_socket(ipc):
    with program(f"run(blocks.NullSource(), PipeSink({ipc!r}))") as sender:
        folder = Path(ipc.removeprefix("ipc://")).parent
        until(lambda: len(os.listdir(folder)) == 2)
        time.sleep(0.3)
        sender.send_signal(signal.SIGINT)
        assert sender.wait(SOON_S) != 0
    assert os.listdir(folder) == []


@pytest.mark.parametrize("pattern", ["push", "pub", "req"])
def test_waiting_can_time_out(ipc, tcp, pattern):
    sender = start(blocks.NullSource(), PipeSink(ipc, pattern=pattern, timeout_s=0.1))
    receiver = start(PipeSource(tcp, pattern=pattern, bind=True, timeout_s=0.1), blocks.NullSink())
    fails(sender, r"timed out after 0.1 s: no (receiver|subscriber)")
    fails(receiver, r"timed out after 0.1 s: no sender")


def test_an_address_in_use_is_left_to_its_owner(address):
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(address))
    with pytest.raises(PipeError, match="already in use"):
        start(blocks.NullSource(), PipeSink(address))
    assert len(receive(PipeSource(address)).data) == 5
    finish(sender)


def test_binding_never_deletes_a_file_but_replaces_a_dead_socket(ipc):
    path = Path(ipc.removeprefix("ipc://"))
    path.write_text("precious")
    with pytest.raises(PipeError, match="a file of that name exists"):
        start(blocks.NullSource(), PipeSink(ipc))
    assert path.read_text() == "precious"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(ipc))
    assert len(receive(PipeSource(ipc)).data) == 5
    finish(sender)


@pytest.mark.parametrize("sender_binds", [True, False])
def test_curve_carries_the_stream_and_its_receipts(tcp, keys, sender_binds):
    sink = PipeSink(tcp, bind=sender_binds, require_receipt=True, **keys("radio", "lab"))
    sender = start(blocks.VectorSource(ramp(100_000)), sink)
    received = receive(PipeSource(tcp, bind=not sender_binds, **keys("lab", "radio")))
    finish(sender)
    np.testing.assert_array_equal(received.data, ramp(100_000))


def test_a_wrong_key_or_pattern_gets_nothing_and_the_right_one_still_gets_all(tcp, keys, caplog):
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(tcp, **keys("radio", "lab")))
    right = keys("lab", "radio")
    wrong = [keys("other", "radio"), keys("lab", "other"), {}, {"pattern": "pub", **right}]
    for receiver in [start(PipeSource(tcp, **each), blocks.NullSink()) for each in wrong]:
        fails(receiver, "handshake .* failed: .* same pattern, and matching CURVE keys")
    assert "turned a connection" in caplog.text
    assert len(receive(PipeSource(tcp, **right)).data) == 5
    finish(sender)


def test_key_files(tmp_path):
    public, secret = create_keys(tmp_path / "lab")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert zmq.curve_public(load(secret)[1]) == load(public)[0]
    with pytest.raises(ParameterError, match="exists"):
        create_keys(tmp_path / "lab")
    with pytest.raises(ParameterError, match="holds no secret key"):
        PipeSink("tcp://:1", secret_key=public, peer_key=public)
    with pytest.raises(ParameterError, match="needs both"):
        PipeSink("tcp://:1", secret_key=secret)
    expected = load(public)[0]
    public.write_text(public.read_text(), encoding="utf-16", newline="\r\n")
    sink = PipeSink("tcp://:1", secret_key=secret, peer_key=public)
    assert sink._settings.keys.peers == (expected,)


def load(path):
    from zmq.auth import load_certificate

    return load_certificate(path)
