import io

import numpy as np

from cptdsp import Flowgraph, blocks
from cptdsp.captures import FileSink, FileSource
from cptdsp.plot import capture_figure
from tests.blocks.signals import noise

SPAN = "core:sample_count"


def drawn(tmp_path, annotations, **excerpt):
    tags = [(0, "rx_rate", 1e6), (0, "rx_freq", 100e6), (7, "other", 1)]
    tags += [(offset, "annotation", fields) for offset, fields in annotations]
    graph, path = Flowgraph(), tmp_path / "x.sigmf-meta"
    graph.connect(blocks.VectorSource(noise(10_000), tags=tags), FileSink(path))
    graph.run()
    figure = capture_figure(FileSource(path, **excerpt), views=["power", "spectrogram"])
    figure.savefig(io.BytesIO())
    return figure.axes[:2]


def boxes(axes):
    """Return each box's left, bottom, right and top; heights are shares of the view."""
    return [path.get_extents().extents for path in axes.collections[0].get_paths()]


def test_annotations_are_drawn_at_their_times_and_frequencies(tmp_path):
    band = {"core:freq_lower_edge": 100.1e6, "core:freq_upper_edge": 100.25e6}
    annotations = [
        (500, {SPAN: 1500, "core:label": "$\\nonsense$\n"}),
        (2000, {"core:label": "too close to be shown", SPAN: 0}),
        (6000, {SPAN: 2000, **band}),
    ]
    power, spectrogram = drawn(tmp_path, annotations, start=1000)
    np.testing.assert_allclose(boxes(power), [(1, 0, 2, 1), (2, 0, 2, 1), (6, 0, 8, 1)])
    np.testing.assert_allclose(boxes(spectrogram)[2], (6, 0.6, 8, 0.75))
    assert [text.get_text() for text in power.texts] == ["$\\nonsense$?"]


def test_a_crowd_of_annotations_does_not_hide_the_signal(tmp_path):
    _, spectrogram = drawn(
        tmp_path, [(n, {SPAN: 9, "core:label": "x"}) for n in range(10, 9000, 30)]
    )
    assert len(boxes(spectrogram)) == 300 and not spectrogram.texts
    assert min(box[1] for box in boxes(spectrogram)) > 0.95
