import numpy as np
import pytest
from scipy import stats

from cptdsp import Flowgraph, blocks
from cptdsp.runtime.kernels.random import fill_bits, fill_gaussian, fill_uniform, philox

KEY = np.uint64(0x0123456789ABCDEF)
N = 4_000_000


def enciphered(key, counter):
    return [word % 2**32 for word in philox(np.uint64(key), *np.array(counter, np.uint64))]


# The known answers that come with the authors' library, Random123.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, answer):
    assert enciphered(key[0] | key[1] << 32, counter) == answer


def drawn(fill, dtype, first, length):
    out = np.empty(length, dtype)
    fill(KEY, first, out)
    return out


@pytest.mark.parametrize("first", [0, 7, 2**33 - 5, 2**62])
def test_the_vector_loop_gives_the_scalar_generators_bits(first):
    expected = []
    for n in range(first, first + 70):
        words = enciphered(KEY, [0, n // 2 % 2**32, n // 2**33, 0])
        expected += words[2:] if n % 2 else words[:2]
    assert drawn(fill_bits, np.uint64, first, 70).view(np.uint32).tolist() == expected


def test_gaussians_are_box_muller_of_those_bits():
    bits = drawn(fill_bits, np.uint64, 3, 200_000).view(np.int32)
    size, angle = bits[0::2].view(np.uint32), bits[1::2]
    power = -np.log(((size >> 1) + 0.5) / 2**31)
    turn = np.exp(1j * np.pi / 2**33 * (angle & -4 | 2))
    turn = np.where(angle & 2, 1j * turn.conj(), turn) * np.where(angle & 1, -1, 1)
    w = drawn(fill_gaussian, np.complex64, 3, 200_000)
    np.testing.assert_allclose(abs(w) ** 2, power, rtol=1e-6, atol=2e-7)
    np.testing.assert_allclose(w / abs(w), turn, atol=3e-7)


@pytest.mark.parametrize(("fill", "dtype"), [(fill_gaussian, np.complex64), (fill_uniform, float)])
def test_any_part_of_a_stream_has_the_same_bits(fill, dtype):
    whole = drawn(fill, dtype, 0, 1700)
    for first in (0, 1, 15, 511, 513):
        for length in (0, 1, 2, 15, 16, 17, 512, 1100):
            assert drawn(fill, dtype, first, length).tobytes() == whole[first:][:length].tobytes()


def test_distributions():
    w = drawn(fill_gaussian, np.complex64, 0, N // 4).astype(complex)
    uniform = drawn(fill_uniform, float, 0, N // 4)
    for sample, law in [
        (w.real, stats.norm(0, 0.5**0.5)),
        (w.imag, stats.norm(0, 0.5**0.5)),
        (abs(w) ** 2, stats.expon()),
        (np.angle(w), stats.uniform(-np.pi, 2 * np.pi)),
        (uniform, stats.uniform()),
    ]:
        assert stats.kstest(sample, law.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_tails_to_five_sigma():
    levels, blocks_drawn = np.arange(1, 6), 40
    beyond = np.zeros((2, len(levels)))
    for block in range(blocks_drawn):
        parts = drawn(fill_gaussian, np.complex64, block * N, N).view(np.float32)
        for side, sign in enumerate((1, -1)):
            far = sign * parts
            for index, level in enumerate(levels):
                far = far[far > level * 0.5**0.5]
                beyond[side, index] += len(far)
    expected = 2 * N * blocks_drawn * stats.norm.sf(levels)
    assert expected[-1] > 90
    assert (abs(beyond - expected) < 4 * np.sqrt(expected)).all()


def largest_correlation(a, b, skip_lag_zero=False):
    """Return the largest correlation over all circular lags, in standard errors."""
    a, b = ((x - x.mean()) / x.std() for x in (a, b))
    lags = np.fft.irfft(np.fft.rfft(a) * np.fft.rfft(b).conj()) / np.sqrt(len(a))
    return abs(lags[int(skip_lag_zero) : len(a) // 2 if skip_lag_zero else None]).max()


def noise_of_two_blocks(seed):
    graph, sinks = Flowgraph(seed), [blocks.VectorSink(), blocks.VectorSink()]
    for sink in sinks:
        graph.connect(blocks.NoiseSource(), blocks.Head(2**18), sink)
    graph.run()
    return [sink.data.view(np.float32).astype(float) for sink in sinks]


def test_no_correlation_within_a_stream_between_blocks_or_between_neighbouring_seeds():
    (first, second), (next_seed, _) = noise_of_two_blocks(1), noise_of_two_blocks(2)
    # The largest of half a million normal values passes this once in 10,000 tries.
    bound = stats.norm.isf(1e-4 / 2**20)
    for power in (1, 2):
        assert largest_correlation(first**power, first**power, skip_lag_zero=True) < bound
        assert largest_correlation(first**power, second**power) < bound
        assert largest_correlation(first**power, next_seed**power) < bound


def test_unseeded_blocks_and_graphs_never_share_a_stream():
    assert not np.array_equal(blocks.NoiseSource()(8), blocks.NoiseSource()(8))
    assert Flowgraph().seed != Flowgraph().seed
    assert np.array_equal(blocks.NoiseSource(seed=3)(8), blocks.NoiseSource(seed=3)(8))
