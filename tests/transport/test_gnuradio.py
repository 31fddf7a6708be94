"""Against live GNU Radio: every pattern, both directions, with and without tags."""

import itertools
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from cptdsp import Tag, blocks
from cptdsp.transport import PipeSink, PipeSource, pmt
from tests.transport.golden import AWKWARD, expected_value, manifest
from tests.transport.peers import finish, free_port, ramp, start, until

COUNT = 40_000
KINDS = [("push", ""), ("pub", ""), ("pub", "iq"), ("req", "")]


def plain(tags):
    """Return tags as GNU Radio should get them."""
    rows = []
    for tag in tags:
        writer = pmt.Writer(spare_gnuradio=True)
        writer.write(tag.value)
        rows.append([tag.offset, tag.key, writer.data.hex()])
    return sorted(rows)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_samples_and_tags_are_identical(gnuradio_python, shared, transport):
    values = [expected_value(entry["expected"]) for entry in manifest(shared)["pmt"]]
    marks = [Tag(index * 888, f"tag {index}", value) for index, value in enumerate(values)]
    marks.append(Tag(COUNT - 1, "last", True))
    # None of these may kill a stock receiver.
    awkward = [Tag(7 + index, "awkward", value) for index, value in enumerate(AWKWARD)]
    time_tag = Tag(0, "rx_time", (pmt.UInt64(1_700_000_000), 0.25))
    sent = [time_tag._replace(value=(1_700_000_000, 0.25)), *marks, *awkward]

    script = Path(__file__).with_name("stock_peer.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([gnuradio_python, "-I", script], text=True, **pipes) as peer,
    ):
        try:
            cases, ours = [], []
            for (pattern, key), tags, sends in itertools.product(KINDS, *[[True, False]] * 2):
                options = {"pattern": pattern, "key": key, "tags": tags}
                tcp = f"tcp://127.0.0.1:{free_port() if sends else '*'}"
                address = tcp if transport == "tcp" else f"ipc://{folder}/{len(cases)}"
                if sends:
                    end, sink = PipeSource(address, **options), blocks.VectorSink()
                    ours.append([end, blocks.Head(COUNT), sink])
                else:
                    end = PipeSink(address, **options)
                    ours.append(start(blocks.VectorSource(ramp(COUNT), tags=sent), end))
                case = {"address": end.address, "sends": sends, "count": COUNT}
                cases.append({**case, **options, "marks": plain(marks)})
            print(json.dumps(cases), file=peer.stdin, flush=True)
            assert peer.stdout.readline() == "\n", peer.stdout.read()
            graphs = [start(*each) if isinstance(each, list) else each for each in ours]
            # GNU Radio's publisher waits for nobody.
            sources = [each[0] for each in ours if isinstance(each, list)]
            until(lambda: all(each._receiver and each._receiver.link.peers for each in sources))
            print(file=peer.stdin, flush=True)
            results = json.loads(peer.stdout.readline())
            for graph in graphs:
                finish(graph)
        finally:
            peer.kill()
        assert peer.stdout.read() == "", "GNU Radio complained of our end marks"

    assert len(cases) == 16
    for case, chain, result in zip(cases, ours, results, strict=True):
        if case["sends"]:
            data, tags, expected = chain[-1].data, plain(chain[-1].tags), plain(marks)
        else:
            data = np.frombuffer(bytes.fromhex(result["data"]), np.complex64)
            tags, expected = sorted(result["tags"]), plain([time_tag, *marks, *awkward])
        name = {key: value for key, value in case.items() if key != "marks"}
        assert np.array_equal(data, ramp(COUNT)), name
        assert tags == (expected if case["tags"] else []), name
