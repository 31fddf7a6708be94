"""A source that outlives the file that it was made for, as in a notebook."""

import numpy as np
import pytest
import scipy.io

from cptdsp import CptdspWarning, Flowgraph, blocks
from cptdsp.captures import CaptureError, FileSink, FileSource

NAMES = ["x.sigmf-meta", "x.sigmf", "x.wav"]


def record(path, value, count=100, sample_rate=1e6, **options):
    sink = FileSink(path, overwrite=True, sample_rate=sample_rate, **options)
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(np.full(count, value, np.complex64)), sink)
    graph.run()
    return path


@pytest.mark.parametrize("name", NAMES)
def test_a_second_run_goes_by_the_new_header(tmp_path, name):
    source = FileSource(record(tmp_path / name, 0.5, center_frequency=1e8))
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(source, sink)
    graph.run()
    record(tmp_path / name, 0.25j, format="ci16", center_frequency=2e8)
    graph.run()
    assert sink.data.tolist() == [0.25j] * 100
    assert (0, "rx_freq", 2e8) in sink.tags


def test_a_file_that_is_held_in_memory_is_loaded_again(tmp_path):
    scipy.io.savemat(path := tmp_path / "x.mat", {"x": [1.0, 2.0]})
    source = FileSource(path)
    scipy.io.savemat(path, {"renamed": [3.0, 4.0]})
    assert source.read().tolist() == [3, 4]


@pytest.mark.parametrize("name", NAMES)
def test_another_length_is_reported_and_another_rate_refused(tmp_path, name):
    path = record(tmp_path / name, 0.5)
    source, excerpt = FileSource(path), FileSource(path, length=10)
    for count, report in ((300, "has grown"), (50, "after 50 of 100")):
        record(path, 0.25, count)
        with pytest.warns(CptdspWarning, match=report):
            assert source.read().tolist() == [0.25] * min(count, 100)
        assert excerpt.read().tolist() == [0.25] * 10
    record(path, 0.25, sample_rate=2e6)
    with pytest.raises(CaptureError, match="make a new FileSource"):
        source.read()


@pytest.mark.parametrize("start", [0, 80, 150])
def test_channels_that_are_stored_apart_never_run_into_each_other(tmp_path, start):
    np.save(path := tmp_path / "x.npy", np.zeros((2, 200)))
    source = FileSource(path, start=start, channel=0)
    np.save(path, [np.ones(80), np.full(80, 2)])
    with pytest.warns(CptdspWarning, match="shrank"):
        assert source.read().tolist() == [1] * (80 - start)
