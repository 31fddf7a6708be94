"""The two ends of an inserted pipe, with both in this process, and the memory between them."""

import contextlib
import errno
import mmap
import os
import socket
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp import Flowgraph, Port, Sink, Source, Tag, blocks
from cptdsp.transport import PipeError
from cptdsp.transport.placement import memory
from cptdsp.transport.placement.crossing import Arrival, Departure
from tests.transport.placement.helpers import chain, wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares memory")
PORT = Port("out", np.int64)
CHUNK = 10_000


class Counter(Source):
    outputs = (PORT,)

    def __init__(self, chunks):
        self.chunks = chunks

    def work(self, steps):
        items = self.allocate(CHUNK)
        items[:] = np.arange(self.position, self.position + CHUNK)
        if self.position + CHUNK == self.chunks * CHUNK:
            self.finish()
        return items


class Reader(Sink):
    """Checks each chunk, notes whether it lies in shared memory, and may keep it."""

    inputs = (Port("in", np.int64),)
    max_chunk = CHUNK

    def __init__(self, keeps=False):
        self.keeps, self.kept, self.shared = keeps, [], []

    def work(self, x):
        assert np.array_equal(x, np.arange(self.position, self.position + len(x)))
        self.shared.append(isinstance(getattr(getattr(x.base, "base", 0), "obj", 0), mmap.mmap))
        self.kept += [x] * self.keeps


@pytest.fixture
def pipe():
    """Return a function that makes the graphs on the two sides of a pipe."""
    with contextlib.ExitStack() as cleanup:

        def make(writer, *readers, port=PORT):
            here, there = map(cleanup.enter_context, socket.socketpair())
            file = memory.new_file()
            make.file = file and cleanup.enter_context(file)
            departure, arrival = Departure(port, CHUNK), Arrival(port)
            writer._output_pool = memory.SharedPool(file)
            departure.attach(here, writer._output_pool)
            arrival.attach(there, file)
            make.socket = here
            return chain(writer, departure), chain(arrival, *readers)

        yield make


def run(sender: Flowgraph, receiver: Flowgraph):
    sender.start()
    receiver.run()
    sender.wait()


@linux_only
def test_an_allocated_array_is_shared_as_it_is_and_kept_from_reuse():
    with memory.new_file() as file:
        pool, borrower = memory.SharedPool(file), memory.Borrower(file)
        written = pool.take(PORT, CHUNK)
        held, place = pool.share(written[100:])
        view = borrower.borrow(7, place, held.nbytes).view(np.int64)[:5]
        written[:] = np.arange(CHUNK)  # only now, so a copy at either end would miss it
        assert view.tolist() == [100, 101, 102, 103, 104] and not view.flags.writeable
        del written
        assert not np.shares_memory(pool.take(PORT, CHUNK), held)
        assert not borrower.returned
        del view
        assert list(borrower.returned) == [7]


@linux_only
def test_a_long_stream_goes_round_in_little_memory(pipe):
    sender, receiver = pipe(Counter(400), reader := Reader())
    run(sender, receiver)
    assert reader.shared == [True] * 400
    assert 512 * os.fstat(pipe.file.fileno()).st_blocks < 20 * CHUNK * 8


@linux_only
def test_kept_arrays_are_not_overwritten_and_stall_nothing(pipe):
    run(*pipe(Counter(200), reader := Reader(keeps=True)))
    assert np.array_equal(np.concatenate(reader.kept), np.arange(200 * CHUNK))
    assert sum(reader.shared) == 16


@linux_only
@pytest.mark.parametrize("call", ["os.memfd_create", "os.posix_fallocate", "mmap.mmap"])
def test_where_the_system_refuses_memory_the_socket_serves(pipe, monkeypatch, call):
    class Refusal:
        def __init__(self, *arguments, **options):
            raise OSError(errno.ENOSPC, "no space")

    monkeypatch.setattr(call, Refusal)
    run(*pipe(Counter(30), reader := Reader()))
    assert reader.shared == [False] * 30


@linux_only
def test_a_full_file_leaves_the_rest_to_the_socket(pipe, monkeypatch):
    monkeypatch.setattr(memory, "FILE_BYTES", 256 << 10)
    run(*pipe(Counter(30), reader := Reader(keeps=True)))
    assert np.array_equal(np.concatenate(reader.kept), np.arange(30 * CHUNK))
    assert sum(reader.shared) == 2


def test_long_chunks_of_records_keep_their_bytes_and_many_tags(pipe):
    record = np.dtype([("k", "<i2"), ("power", ">f8"), ("name", "S30")])
    items = np.frombuffer(np.random.default_rng(1).bytes(60_000 * 40), record).reshape(-1, 2)
    tags = [Tag(offset, "n", offset) for offset in range(0, len(items), 7)]
    source, sink = blocks.VectorSource(items, tags=tags), blocks.VectorSink()
    run(*pipe(source, sink, port=Port("out", record, shape=(2,))))
    assert (sink.data.tobytes(), sink.tags) == (items.tobytes(), tags)


@pytest.mark.parametrize("count", [0, 10])
def test_the_writer_ends_with_the_readers(pipe, count):
    run(*pipe(Counter(10**9), blocks.Head(count), sink := blocks.VectorSink()))
    assert sink.data.tolist() == list(range(count))


def test_a_writer_waits_for_its_reader(pipe):
    sender, receiver = pipe(writer := Counter(100), reader := Reader())
    sender.start()
    wait_until(lambda: writer.position)
    assert not sender.wait(0.2) and writer.position < 10 * CHUNK
    receiver.run()
    sender.wait()
    assert len(reader.shared) == 100


@pytest.mark.parametrize(
    "notice",
    [
        (0, 1, memory.FILE_BYTES - 7, 0),
        (0, 1, -8, 0),
        (0, -1, 0, 0),
        (0, 1 << 40, -1, 0),
        (0, 1, 0, 1 << 40),
        (5, 1, 0, 0),
    ],
)
def test_a_notice_is_checked(pipe, notice):
    _, receiver = pipe(Counter(1), blocks.NullSink())
    pipe.socket.sendall(struct.pack("<4q", *notice))
    with pytest.raises(PipeError, match="notice after 0 items is damaged"):
        receiver.run()


@linux_only
def test_a_run_shares_memory_both_ways_and_then_lets_go_of_it():
    def mappings():
        return Path("/proc/self/maps").read_text().count("memfd:cptdsp")

    before = mappings()
    writer, far, near, back = Counter(20), Reader(), Reader(), blocks.Function(np.copy, np.int64)
    graph = chain(writer, far, there=[far, back])
    graph.connect(writer, back, near)
    graph.run()
    assert far.shared == near.shared == [True] * 20
    assert mappings() <= before
