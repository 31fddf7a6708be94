import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from cptdsp import Flowgraph, ParameterError, Tag
from cptdsp.blocks import Resampler, VectorSink, VectorSource
from cptdsp.blocks.filters import resampling
from cptdsp.testing import run_block
from tests.blocks.signals import assert_close, in_pieces, noise


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
@pytest.mark.parametrize(("up", "down"), [(3, 2), (1, 2), (160, 147), (1, 10), (7, 1), (2, 3)])
def test_it_matches_resample_poly(dtype, up, down):
    x, slower = noise(1001, dtype), max(up, down)
    window = signal.firwin(32 * slower + 1, 1 / slower, window=("kaiser", 8))
    y = run_block(Resampler(up / down, dtype=dtype), x).data
    assert_close(y, signal.resample_poly(x, up, down, window=window), 2e-4)


@pytest.mark.parametrize("ratio", [0.001, 0.0371, 1 / np.e, 1 - 50e-6, 1, 1 + 50e-6, np.pi, 1000])
def test_tones_pass_and_aliases_do_not(ratio):
    band = min(ratio, 1)
    n, settled = np.arange(round(200 / band)), round(20 / band * ratio)
    for share in [0, 0.1, -0.3, 0.4, 0.42, 0.58, 0.6, -0.7]:
        if abs(share * band) < 0.5:
            y = Resampler(ratio)(np.exp(2j * np.pi * share * band * n))
            tone = np.exp(2j * np.pi * share * band * np.arange(len(y)) / ratio)
            error = y - tone * (abs(share) < 0.5)
            assert np.abs(error[settled:]).max() < 10 ** (-70 / 20)


@given(st.floats(0.01, 20), st.lists(st.integers(0, 900) | st.integers(0, 30), max_size=8))
def test_the_bits_do_not_depend_on_the_cuts(ratio, cuts):
    x, block = noise(900), Resampler(ratio)
    padded = np.pad(x, (0, block.lookahead))
    assert in_pieces(block, padded, cuts).tobytes() == run_block(Resampler(ratio), x).data.tobytes()


@pytest.mark.parametrize(("length", "ratio", "expected"), [(0, 2, 0), (1, 0.1, 1), (30, 0.1, 3)])
def test_short_streams_have_the_right_length(length, ratio, expected):
    assert len(run_block(Resampler(ratio), noise(length)).data) == expected


def test_a_tag_stays_on_its_pulse():
    tags = [Tag(0, "rx_rate", 2e6), Tag(100, "peak", None), Tag(199, "last", None)]
    result = run_block(Resampler(0.37), np.eye(1, 200, 100)[0], tags=tags)
    assert result.tags == [Tag(0, "rx_rate", 740e3), Tag(37, "peak", None), Tag(73, "last", None)]
    assert (np.abs(result.data).argmax(), len(result.data)) == (37, 74)


def test_a_nan_spoils_only_its_neighbours():
    x = noise(200)
    x[100] = np.nan
    assert np.flatnonzero(np.isnan(Resampler(2)(x))).tolist() == list(range(2 * 84, 2 * 116))


@pytest.mark.parametrize("ratio", [0, -1, np.nan, 48_000, "2"])
def test_impossible_ratios_are_refused(ratio):
    with pytest.raises(ParameterError, match="Resampler ratio"):
        Resampler(ratio)


@pytest.mark.parametrize(("old", "new"), [(1, 1.001), (2, 0.37), (0.5, 3)])
def test_the_ratio_changes_live_with_no_jump_in_time(old, new):
    class Changes(Resampler):
        def work(self, x):
            self.ratio = old if self.position < 1000 else new
            return super().work(x)

    graph, sink = Flowgraph(), VectorSink()
    tone = np.exp(2j * np.pi * 0.05 * np.arange(3000))
    tags = [Tag(995, "early", 995), Tag(2000, "late", 2000)]
    graph.connect(VectorSource(tone, tags=tags, sample_rate=1e3), Changes(old), sink)
    graph.run(chunk=100)
    (_, first), (at, second) = [(t.offset, t.value) for t in sink.tags if t.key == "rx_rate"]
    assert (first, second) == pytest.approx((1e3 * old, 1e3 * new))
    m = np.arange(len(sink.data))
    instants = np.minimum(m, at) / old + np.maximum(m - at, 0) / new
    inside = (instants > 100) & (instants < 2900)
    assert abs(sink.data - np.exp(2j * np.pi * 0.05 * instants))[inside].max() < 1e-3
    assert instants[-1] < 3000 <= instants[-1] + 1 / new + 1e-9
    for offset, _, instant in (tag for tag in sink.tags if tag.key != "rx_rate"):
        assert instants[offset] <= instant + 1e-9 < instants[offset + 1]


def test_the_kernel_is_given_every_sample_that_it_reads(monkeypatch):
    spare = []

    def measure(table, up, down, remainder, x, y):
        spare.append(len(x) - (remainder + (len(y) - 1) * down) // up - table.shape[1])

    monkeypatch.setattr(resampling, "interpolate", measure)
    block, random = Resampler(3), np.random.default_rng(1)
    for _ in range(2000):
        block.ratio = random.choice([3, 1, 1.5, 7, 0.75, 0.1])
        block(np.zeros(random.integers(1, 100)))
    assert min(spare) == 0
