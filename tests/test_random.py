import numpy as np
import pytest
from scipy import stats

from cptdsp import KernelBlock, ParameterError, Port, Random, blocks, kernel, random
from cptdsp.testing import check_block, run_block

KEY, N = np.uint64(12345), 200_000
KINDS = {
    "bits": lambda first, count, stream=0: random.bits(KEY, first, count, stream),
    "integers": lambda first, count, stream=0: random.integers(KEY, first, count, 1000, stream),
    "uniform": lambda first, count, stream=0: random.uniform(KEY, first, count, stream),
    "gaussian": lambda first, count, stream=0: random.gaussian(KEY, first, count, stream),
}


@pytest.mark.parametrize("draw", KINDS.values(), ids=KINDS)
def test_any_part_of_a_stream_can_be_made_alone(draw):
    whole = draw(0, 3000)
    for first, count in (0, 0), (1, 1), (63, 2), (1000, 2000):
        assert np.array_equal(draw(first, count), whole[first : first + count])
    with pytest.raises(ParameterError, match="no items before"):
        draw(-1, 1)


def test_each_kind_has_its_law():
    gaussian = random.gaussian(KEY, 0, N, 0).view(np.float32) * np.sqrt(2)
    p_values = [
        stats.binomtest(int(random.bits(KEY, 0, N, 0).sum()), N).pvalue,
        stats.chisquare(np.bincount(random.integers(KEY, 0, N, 7, 0), minlength=7)).pvalue,
        stats.kstest(random.integers(KEY, 0, N, 3 << 30, 0) / (3 << 30), "uniform").pvalue,
        stats.kstest(random.uniform(KEY, 0, N, 0), "uniform").pvalue,
        stats.kstest(gaussian, "norm").pvalue,
    ]
    assert min(p_values) > 1e-3


def test_kinds_and_streams_are_independent():
    streams = [abs(draw(0, N, stream)) for draw in KINDS.values() for stream in (0, 1)]
    assert abs(np.corrcoef(streams) - np.eye(8)).max() < 4.5 / np.sqrt(N)


@pytest.mark.parametrize("below", [0, 2**32 + 1])
def test_an_impossible_bound_is_refused(below):
    with pytest.raises(ParameterError, match="from 1 to 2"):
        random.integers(KEY, 0, 1, below, 0)


def test_a_users_block_is_keyed_like_ours():
    class Own(KernelBlock, Random):
        inputs, outputs = (), (Port("out"),)

        def arguments(self):
            return (self.key,)

        @kernel
        def kernel(position, key, y):
            y[:] = random.gaussian(key, position, len(y))

    own = check_block(Own().named("noise"), 500, seed=3).data
    assert np.array_equal(own, run_block(blocks.NoiseSource().named("noise"), 500, seed=3).data)
    assert not np.array_equal(own, run_block(Own().named("noise"), 500, seed=4).data)
