import numpy as np
import pytest
from scipy.special import erfc, logsumexp

from cptdsp import Flowgraph, ParameterError, WiringError, blocks
from tests.blocks.signals import noise

NAMES = ["bpsk", "qpsk", "8psk", "32psk", "16qam", "64qam", "1024qam", "4pam"]
OTHERS = [
    [0, 1],
    [1, 1j, -1, -1j],
    noise(16, seed=5),
    np.add.outer([0, 1], 1j * np.arange(4)).ravel(),
]


def labels(points):
    """Each point's bits, high bit first."""
    return np.arange(len(points))[:, None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1


@pytest.mark.parametrize("name", NAMES)
def test_named_constellations_are_gray_with_unit_energy(name):
    mapper = blocks.Mapper(name)
    points, bits = mapper.points, labels(mapper.points)
    assert np.array_equal(mapper(bits.ravel()), points)
    assert np.mean(abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distances = abs(points[:, None] - points) + 9 * np.eye(len(points))
    a, b = np.nonzero(distances < 1.001 * distances.min())
    assert len(set(a)) == len(points) and ((bits[a] != bits[b]).sum(axis=1) == 1).all()


def test_qam_is_labelled_as_in_wifi():
    y = blocks.Mapper("16QAM")([0, 0, 1, 0, 0, 1, 1, 1]) * np.sqrt(10)
    np.testing.assert_allclose(y, [-3 + 3j, -1 + 1j], rtol=1e-6)


@pytest.mark.parametrize("constellation", NAMES + OTHERS, ids=lambda each: str(each)[:8])
def test_slicing_against_the_definition(constellation):
    x, hard = noise(300), blocks.Slicer(constellation)
    bits, squares = labels(hard.points), abs(x[:, None].astype(complex) - hard.points) ** 2
    assert np.array_equal(hard(x), bits[squares.argmin(axis=1)].ravel())
    soft = blocks.Slicer(constellation, soft=True)
    for power in (10, 0.1, 1e-6):
        soft.noise_power = power
        sums = [[logsumexp(-squares[:, b == v] / power, axis=1) for b in bits.T] for v in (0, 1)]
        np.testing.assert_allclose(soft(x), np.subtract(*sums[::-1]).T.ravel(), 1e-6, 3e-6)


def test_real_noise_is_all_in_one_dimension():
    x = noise(100, np.float32)
    np.testing.assert_allclose(blocks.Slicer("bpsk", soft=True, noise_power=0.5)(x), 2 * x / 0.5)
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(x), blocks.Slicer("qpsk"), blocks.NullSink())
    with pytest.raises(WiringError, match="takes complex64, but is fed float32"):
        graph.run()


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_a_nan_or_an_infinity_is_an_erasure(name):
    soft = blocks.Slicer(name, soft=True)(np.complex64([np.nan, np.inf, 1 + 2j])).reshape(3, -1)
    assert not soft[:2].any() and soft[2].all()


@pytest.mark.parametrize("bad", ["qspk", 4, [1, 2, 3], [1, 1], [0, np.nan], [[0, 1]], None])
def test_an_impossible_constellation_is_refused(bad):
    with pytest.raises(ParameterError, match="constellation"):
        blocks.Mapper(bad)


def q(x):
    return erfc(x / np.sqrt(2)) / 2


@pytest.mark.parametrize(
    ("name", "power", "theory"),
    [
        ("qpsk", 0.2, lambda snr: q(np.sqrt(snr))),
        ("16qam", 0.05, lambda snr: q(np.sqrt(snr / 5) * np.array([1, 3, 5])) @ [3, 2, -1] / 4),
    ],
)
def test_a_link_errs_as_theory_says(name, power, theory):
    graph, sent, counter = Flowgraph(seed=1), blocks.Head(400_000), blocks.ErrorCounter()
    graph.connect(blocks.RandomBits(), sent, counter["sent"])
    link = blocks.Mapper(name), blocks.AWGN(power), blocks.Slicer(name)
    graph.connect(sent, *link, counter["received"])
    graph.run()
    expected = theory(1 / power) * 400_000
    assert counter.bits == 400_000 and abs(counter.errors - expected) < 4 * np.sqrt(expected)
