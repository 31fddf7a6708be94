import numpy as np
import pytest

from cptdsp import CptdspError, ParameterError, blocks, testing
from tests.blocks.digital.links import UPSETS, misses, noisy, settled_after, symbols, waveform

ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8}


def turned(x, cycles, phase=0.0):
    return (x * np.exp(2j * np.pi * cycles * np.arange(len(x)) + 1j * phase)).astype(np.complex64)


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("level", [1e-30, 1, 1e30])
def test_costas_lock_time(name, level):
    order, bandwidth = ORDERS[name], 0.02
    for phase in np.linspace(0, 2 * np.pi / order, 9):
        x = level * turned(symbols(name, 400), bandwidth / order, phase)
        y = blocks.CostasLoop(order)(x) / level
        assert settled_after(misses(y, name) > 0.2 / order) < 3 / bandwidth


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("sign", [-1, 1])
def test_costas_pull_in(name, sign):
    loop, offset = blocks.CostasLoop(ORDERS[name]), sign * 5 * 0.02 / ORDERS[name]
    y = loop(turned(symbols(name, 3000), offset))
    assert misses(y[2000:], name).max() < 1e-3
    assert loop.frequency == pytest.approx(offset)


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("bandwidth", [0.005, 0.05])
def test_costas_jitter(name, bandwidth):
    count, snr_db = 200_000, 22
    x = noisy(symbols(name, count), snr_db)
    y = blocks.CostasLoop(ORDERS[name], bandwidth=bandwidth)(x)
    # Some 2 · bandwidth · count values are independent: 3 % of standard error at worst.
    assert np.var(np.angle(y / x)) == pytest.approx(bandwidth / 10 ** (snr_db / 10), rel=0.12)


@pytest.mark.parametrize(("snr_db", "bandwidth", "offset"), [(10, 0.02, 0.025), (3, 0.002, 5e-4)])
def test_costas_pulls_in_through_noise_and_never_slips(snr_db, bandwidth, offset):
    x = noisy(turned(symbols("qpsk", 100_000), offset), snr_db)
    y = blocks.CostasLoop(4, bandwidth=bandwidth)(x)
    left = np.unwrap(np.angle(turned(y / x, offset)))[round(20 / bandwidth) :]
    assert np.ptp(left) < np.pi / 2


def test_costas_keeps_its_precision_in_a_long_run():
    y = blocks.CostasLoop(4)(np.tile(turned(symbols("qpsk", 1000), 0.01), 3000))
    assert misses(y[-1000:], "qpsk").max() < 1e-5


@pytest.mark.parametrize("upset", UPSETS)
def test_costas_recovery(upset):
    loop = blocks.CostasLoop(4)
    loop(turned(symbols("qpsk", 500), 0.002))
    loop(UPSETS[upset]().astype(np.complex64))
    y = loop(turned(symbols("qpsk", 2000), -0.002, 1))
    assert settled_after(~(misses(y, "qpsk") < 0.1)) < 400


def offsets(y, x):
    """Return the frequency that was taken out at each sample."""
    turn = x.astype(complex) / y
    return np.angle(turn[1:] / turn[:-1]) / (2 * np.pi)


@pytest.mark.parametrize(
    ("name", "order", "snr_db", "length"),
    [("bpsk", 2, 7, 100), ("qpsk", 4, 10, 1000), ("8psk", 8, 15, 10_000), ("16qam", 4, 17, 10_000)],
)
@pytest.mark.parametrize("share", [-0.95, 0.013, 0.6])
def test_frequency_lock_range_at_the_stated_lengths(name, order, snr_db, length, share):
    offset, pulse = share / 2 / order, blocks.root_raised_cosine(4)
    sent = np.convolve(np.kron(symbols(name, 3 * length), [1, 0, 0, 0]), pulse, "same")
    x = turned(np.convolve(noisy(sent, snr_db), pulse, "same"), offset)
    y = testing.run_block(blocks.FrequencyLock(order, length=4 * length), x).data
    # To within a bin, from the first sample to the last.
    assert abs(offsets(y, x) - offset).max() < 1 / (4 * length * order)


def test_frequency_lock_jitter_against_the_cramer_rao_bound():
    x = noisy(turned(np.ones(200_000), 0.1234), 10)
    y = testing.run_block(blocks.FrequencyLock(1, length=256), x).data
    bound = 6 / ((2 * np.pi) ** 2 * 10 * 256**3)
    # The Hann window, and reading just three bins, cost a factor of about 5.
    assert 1 < np.mean((offsets(y, x)[256:-256] - 0.1234) ** 2) / bound < 6.5


def test_frequency_lock_follows_drift_in_hertz_within_its_range():
    n = np.arange(40_000)
    hertz = 400 - 800 * n / len(n)
    x = waveform(symbols("bpsk", 10_000), 4) * np.exp(2j * np.pi * np.cumsum(hertz) / 4800)
    lock = blocks.FrequencyLock(2, max_offset=500, length=512)
    result = testing.run_block(lock, x, tags=[(0, "rx_rate", 4800.0), (777, "mark", 1)])
    assert abs(offsets(result.data, x) * 4800 - hertz[1:]).max() < 5
    assert (777, "mark", 1) in result.tags

    lock = blocks.FrequencyLock(1, max_offset=0.1)
    lock(turned(np.ones(9000), 0.05) + turned(np.full(9000, 9), 0.2))
    assert lock.frequency == pytest.approx(0.05)


@pytest.mark.parametrize("upset", UPSETS)
def test_frequency_lock_recovery(upset):
    burst = turned(waveform(symbols("bpsk", 500), 4), 0.1)
    x = np.concatenate([burst.conj(), UPSETS[upset]()[:20_000], burst]).astype(np.complex64)
    y = testing.run_block(blocks.FrequencyLock(2, length=512), x).data
    assert len(y) == len(x)
    assert abs(offsets(y[-1650:], burst[-1650:]) - 0.1).max() < 1e-3


def test_mistakes_are_named():
    with pytest.raises(ParameterError, match="2 is for BPSK"):
        blocks.CostasLoop(3)
    with pytest.raises(CptdspError, match="can search up to 1000, not 1500"):
        blocks.FrequencyLock(4, max_offset=1500, sample_rate=8000)([1j])
    with pytest.raises(CptdspError, match="state a sample_rate"):
        blocks.FrequencyLock(4, max_offset=1500)([1j])
