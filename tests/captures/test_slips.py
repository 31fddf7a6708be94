"""Slips that would lose or disguise samples."""

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning, Flowgraph, blocks
from cptdsp.captures import FileSink, FileSource


def write(samples, *sinks):
    graph, source = Flowgraph(), blocks.VectorSource(samples)
    for sink in sinks:
        graph.connect(source, sink)
    graph.run()


@pytest.mark.parametrize("names", [("a.cf32", "a.cf32"), ("a", "a.sigmf-meta")])
def test_two_sinks_on_one_file(tmp_path, names):
    sinks = [FileSink(tmp_path / name, overwrite=True) for name in names]
    with pytest.raises(CptdspError, match="another block or program is writing"):
        write(np.complex64([1, 2]), *sinks)
    assert not list(tmp_path.iterdir())
    write(np.complex64([1, 2]), sinks[1])
    assert FileSource(tmp_path / names[1]).read().tolist() == [1, 2]


def test_two_real_channels_in_a_wav(tmp_path):
    samples, path = np.float32([[1, 2], [3, 4]]), tmp_path / "two.wav"
    with pytest.warns(CptdspWarning, match="read back as I and Q.* --format rf32_le"):
        write(samples, FileSink(path, sample_rate=8000))
    assert FileSource(path, format="rf32_le").read().tolist() == samples.tolist()


def test_a_file_may_be_named_like_an_address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("./localhost:5555", "take_12:30"):
        write(np.complex64([1j]), FileSink(name))
        assert FileSource(name).read().tolist() == [1j]
