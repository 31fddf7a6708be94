"""Both ends are ours, and all goes well."""

import logging
import time

import numpy as np
import pytest
import zmq

from cptdsp import Block, CptdspWarning, ParameterError, Port, Tag, blocks
from cptdsp.transport import PipeSink, PipeSource, pmt
from tests.transport import golden
from tests.transport.golden import AWKWARD, exactly
from tests.transport.peers import Gate, bare, finish, ramp, receive, start, until


def cross(data, sink, source, tags=(), **options):
    sender = start(blocks.VectorSource(data, tags=tags), sink, **options)
    received = receive(source)
    finish(sender)
    return received


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sender_binds", [True, False])
@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize("pattern", ["push", "pub", "req"])
def test_every_kind_of_pipe_carries_the_stream(address, pattern, tags, sender_binds):
    data = ramp(300_001)
    marks = [Tag(0, "first", 1), Tag(131_072, "middle", "two"), Tag(300_000, "last", 3.0)]
    shared = {"pattern": pattern, "tags": tags, "key": "iq" if pattern == "pub" else ""}
    sink = PipeSink(address, bind=sender_binds, **shared)
    received = cross(data, sink, PipeSource(address, bind=not sender_binds, **shared), marks)
    np.testing.assert_array_equal(received.data, data)
    assert received.tags == (marks if tags else [])


@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize("pattern", ["push", "pub", "req"])
def test_an_empty_stream_ends(ipc, pattern, tags):
    options = {"pattern": pattern, "tags": tags}
    assert len(cross(ramp(0), PipeSink(ipc, **options), PipeSource(ipc, **options)).data) == 0


@pytest.mark.parametrize(
    "data",
    [
        np.arange(999, dtype=np.uint8),
        np.arange(60.0).reshape(5, 3, 4),
        np.arange(9) % 2 == 0,
        np.array([(1, 2.5), (3, 4.5)], [("k", "i2"), ("power", "f8")]),
        np.ones((3, 300_000), np.complex128),
    ],
    ids=["bytes", "matrices", "bool", "records", "items over a message"],
)
def test_any_item_type(ipc, data):
    received = cross(data, PipeSink(ipc), PipeSource(ipc, data.dtype, shape=data.shape[1:])).data
    assert exactly(received) == exactly(data)


def test_tag_values_cross_unchanged(ipc):
    tags = [Tag(index, f"key {index}", value) for index, value in enumerate(AWKWARD)]
    assert exactly(cross(ramp(50), PipeSink(ipc), PipeSource(ipc), tags).tags) == exactly(tags)


def test_more_tags_than_a_message_holds(ipc, monkeypatch):
    monkeypatch.setattr("cptdsp.transport.wire.MAX_TAGS", 2000)
    tags = [Tag(index // 2, "n", index) for index in range(5000)]
    assert cross(ramp(2500), PipeSink(ipc), PipeSource(ipc), tags).tags == tags


class KeepOneInFour(Block):
    inputs = (Port("in", items=4),)

    def work(self, x):
        return x[::4]


class RepeatThrice(Block):
    outputs = (Port("out", items=3),)

    def work(self, x):
        return np.repeat(x, 3)


@pytest.mark.parametrize("chunk", [1, 7, None])
@pytest.mark.parametrize("pattern", ["push", "req"])
def test_tags_keep_their_places_through_rate_changes_and_a_pipe(ipc, pattern, chunk):
    # The last two sit on items that are short of a step, and so fall past the end.
    offsets = [0, 1, 3, 4, 57, 57, 199, 200, 201]
    tags = [Tag(offset, "n", index) for index, offset in enumerate(offsets)]
    sink = blocks.VectorSink()
    with pytest.warns(CptdspWarning, match="2 items left over"):
        source = blocks.VectorSource(ramp(202), tags=tags)
        sender = start(source, KeepOneInFour(), PipeSink(ipc, pattern=pattern), chunk=chunk)
        finish(start(PipeSource(ipc, pattern=pattern), RepeatThrice(), sink, chunk=chunk))
        finish(sender)
    np.testing.assert_array_equal(sink.data, np.repeat(ramp(200)[::4], 3))
    assert sink.tags == [tag._replace(offset=tag.offset // 4 * 3) for tag in tags]


@pytest.mark.slow
def test_a_reader_five_seconds_late_with_a_one_message_queue_gets_everything(tcp, ipc):
    data, late = ramp(12_000_000), []
    for address in (tcp, ipc):
        gate, sink = Gate(), blocks.VectorSink()
        sender = start(blocks.VectorSource(data), PipeSink(address, queue=1))
        late.append((sender, gate, sink, start(PipeSource(address, queue=1), gate, sink)))
    absent = PipeSink("tcp://:*", queue=1)
    unheard = start(blocks.VectorSource(data), absent)
    time.sleep(5)
    for sender, gate, sink, receiver in late:
        assert max(row.items for row in sender.profile()) < len(data), "it was not held back"
        gate.opened.set()
        finish(receiver)
        finish(sender)
        np.testing.assert_array_equal(sink.data, data)
    np.testing.assert_array_equal(receive(PipeSource(absent.address, queue=1)).data, data)
    finish(unheard)


def test_a_late_reader_that_sends_no_receipts_gets_the_tail(ipc):
    data = ramp(20_000)
    with bare(zmq.PULL, ipc, bind=False, rcvhwm=1) as reader:
        sender = start(blocks.VectorSource(data), PipeSink(ipc, tags=False, queue=100), chunk=1000)
        assert not sender.wait(2.5)
        payload = b""
        while len(payload) < data.nbytes:
            payload += reader.recv()
        finish(sender)
    assert payload == data.tobytes()


def test_a_publisher_serves_several_subscribers(tcp):
    data, sinks = ramp(1000), [blocks.VectorSink(), blocks.VectorSink()]
    graphs = [start(blocks.VectorSource(data), PipeSink(tcp, pattern="pub", subscribers=2))]
    for sink in sinks:
        time.sleep(0.2)
        graphs.append(start(PipeSource(tcp, pattern="sub"), sink))
    for graph in graphs:
        finish(graph)
    for sink in sinks:
        np.testing.assert_array_equal(sink.data, data)


@pytest.mark.parametrize("slot", [None, 7])
def test_a_stalled_subscriber_counts_and_tags_its_gap_and_keeps_its_slots(ipc, slot):
    class Slots(Block):
        inputs, outputs = (Port("in", np.int64, items=7),), (Port("out", np.int64, items=7),)

        def work(self, x):
            return x

    total, gate, sink = 7 * 500_000, Gate(), blocks.VectorSink()
    tags = [Tag(total // 2, "rx_freq", 868e6)]
    source = PipeSource(ipc, np.int64, pattern="pub", queue=1, align=slot)
    with pytest.warns(CptdspWarning, match="items were lost") as caught:
        receiver = start(source, *([] if slot else [Slots()]), gate, sink, threads=1)
        counter = blocks.VectorSource(np.arange(total), tags=tags)
        publisher = PipeSink(ipc, pattern="pub", queue=2)
        sender = start(counter, publisher, chunk=10_000)
        until(lambda: min(row.items for row in sender.profile()) == total)
        gate.opened.set()
        finish(receiver)
        finish(sender)
    gaps = [tag for tag in sink.tags if tag.key == "gap"]
    assert len(gaps) <= source.gaps
    assert 0 < sum(tag.value for tag in gaps) == source.lost == total - len(sink.data)
    assert source.gaps == 1 or f"{source.lost:,} items" in str(caught[-1].message)
    assert np.all(sink.data.reshape(-1, 7) % 7 == np.arange(7))
    skipped = np.zeros(len(sink.data), int)
    for tag in gaps:
        skipped[tag.offset :] += tag.value
    np.testing.assert_array_equal(sink.data, np.arange(len(sink.data)) + skipped)
    assert [tag.value for tag in sink.tags if tag.key == "rx_freq"][-1] == 868e6


def test_a_reader_that_takes_exactly_the_whole_stream_is_no_failure(ipc):
    sender = start(blocks.VectorSource(ramp(1000)), PipeSink(ipc))
    assert len(receive(PipeSource(ipc), blocks.Head(1000)).data) == 1000
    finish(sender)


@pytest.mark.parametrize("pattern", ["push", "req"])
def test_a_receiver_may_be_allowed_to_leave(address, pattern):
    sender = start(blocks.NullSource(), PipeSink(address, pattern=pattern, receiver_may_leave=True))
    assert len(receive(PipeSource(address, pattern=pattern), blocks.Head(10)).data) == 10
    finish(sender)


def test_stopping_the_sender_ends_the_receiver_with_all_that_was_made(ipc):
    gate, sink = Gate(), blocks.NullSink()
    gate.opened.set()
    sender, receiver = start(blocks.NullSource(), PipeSink(ipc)), start(PipeSource(ipc), gate, sink)
    until(gate.reached.is_set)
    sender.stop()
    finish(sender)
    finish(receiver)
    assert len({row.items for row in sender.profile() + receiver.profile()}) == 1


def test_waiting_says_so(ipc, tcp, caplog):
    caplog.set_level(logging.INFO, "cptdsp")
    sender = start(blocks.VectorSource(ramp(5)), PipeSink(ipc))
    receiver = start(PipeSource(tcp), blocks.NullSink())
    until(lambda: f"waiting for a receiver on {ipc}" in caplog.text)
    until(lambda: f"waiting for a sender on {tcp}" in caplog.text)
    receiver.stop()
    finish(receiver)
    assert len(receive(PipeSource(ipc)).data) == 5
    finish(sender)


def test_golden_messages_are_received(shared, ipc):
    cases = [case for case in golden.manifest(shared)["zmq"] if case["name"] != "push_tags_gap"]
    assert len(cases) == 9
    for number, case in enumerate(cases):
        data = np.concatenate([golden.ramp(**each["samples"]) for each in case["messages"]])
        kind = {"push_sink": zmq.PUSH, "pub_sink": zmq.XPUB, "rep_sink": zmq.REP}[case["block"]]
        options = {"pattern": case["block"][:-5], "tags": case["pass_tags"], "key": case["key"]}
        source = PipeSource(f"{ipc}{number}", data.dtype, shape=data.shape[1:], **options)
        sink = blocks.VectorSink()
        with bare(kind, source.address, bind=True) as sender:
            graph = start(source, blocks.Head(len(data)), sink)
            for index, message in enumerate(case["messages"]):
                if kind == zmq.REP or (kind == zmq.XPUB and index == 0):
                    sender.recv()
                files = [shared / "gnuradio" / name for name in message["frames"]]
                sender.send_multipart([file.read_bytes() for file in files])
            finish(graph)
        np.testing.assert_array_equal(sink.data, data)
        tags = [tag for message in case["messages"] for tag in message.get("tags", [])]
        assert [(tag.offset, tag.key, pmt.encode(tag.value)) for tag in sink.tags] == [
            (tag["offset"], tag["key"]["value"], pmt.encode(golden.expected_value(tag["value"])))
            for tag in tags
        ]


def test_a_reply_is_no_longer_than_its_request(ipc):
    data = ramp(10)
    sender = start(blocks.VectorSource(data), PipeSink(ipc, pattern="req", tags=False))
    with bare(zmq.REQ, ipc, bind=False) as reader:
        for request, expected in [(b"\3\0\0\0", data[:3]), (bytes(4), data[:0]), (b"", data[3:])]:
            reader.send(request)
            assert reader.recv_multipart() == [expected.tobytes()]
    finish(sender)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PipeSink("127.0.0.1:5555"), "write tcp://HOST:PORT"),
        (lambda: PipeSink("udp://127.0.0.1:5555"), "write tcp://HOST:PORT"),
        (lambda: PipeSink("tcp://127.0.0.1"), "write tcp://HOST:PORT"),
        (lambda: PipeSink("tcp://127.0.0.1:70000"), "over 65535"),
        (lambda: PipeSink("ipc://" + "x" * 200), "shorter"),
        (lambda: PipeSource("tcp://*:5555"), "bind this end"),
        (lambda: PipeSink("tcp://:1", pattern="psuh"), "did you mean"),
        (lambda: PipeSink("tcp://:1", key="iq"), "needs the pattern 'pub'"),
        (lambda: PipeSink("tcp://:1", queue=0), "queue must be"),
        (lambda: PipeSink("tcp://:1", timeout_s=float("nan")), "timeout_s must be"),
        (lambda: PipeSink("tcp://:1", pattern="pub", require_receipt=True), "receipts need"),
        (lambda: PipeSource("tcp://:1", "cf33"), "not a NumPy type"),
        (lambda: PipeSource("tcp://:1", object), "plain bytes"),
        (lambda: PipeSource("tcp://:1", reconnect=True), "needs the pattern 'pub'"),
    ],
)
def test_impossible_settings_are_refused_at_once(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
