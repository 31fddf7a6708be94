import numpy as np
import pytest

from cptdsp import Tag, blocks, testing
from tests.blocks.signals import assert_close, noise

BOTH = pytest.mark.parametrize("dtype", [np.float32, np.complex64])
BANDWIDTH = 0.005


def tone(frequency, dtype, length=10_000, phase=3.0):
    """Return a tone of power 1, and its carrier."""
    carrier = np.exp(1j * (2 * np.pi * frequency * np.arange(length) + phase))
    return (carrier if dtype == np.complex64 else np.sqrt(2) * carrier.real).astype(dtype), carrier


def locked_from(y, carrier):
    return np.flatnonzero(~(abs(y - carrier) < 0.1)).max(initial=0)


@BOTH
@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
@pytest.mark.parametrize(("offset", "most"), [(0, 5), (-BANDWIDTH, 5), (0.2, 20), (-0.2, 20)])
def test_lock_time_and_pull_in_at_any_level(dtype, size, offset, most):
    x, carrier = tone(0.25 + offset, dtype)
    y = blocks.PLL(0.25, BANDWIDTH)(x * np.float32(size))
    assert locked_from(y, carrier) < most / BANDWIDTH
    assert_close(y[-1000:], carrier[-1000:])


@BOTH
def test_jitter_is_that_of_the_stated_bandwidth(dtype):
    x, carrier = tone(0.2, dtype, 400_000)
    hiss = noise(len(x), dtype)
    y = blocks.PLL(0.2, BANDWIDTH)(x + hiss / hiss.std() / 2)
    expected = BANDWIDTH / 4 * (2 if dtype == np.float32 else 1)
    # There are 4,000 independent errors, so the standard error is 2.2 %.
    assert np.angle(y / carrier)[2000:].var() == pytest.approx(expected, rel=0.1)


@BOTH
@pytest.mark.parametrize("upset", [0, 1e-42, 3e38, np.inf, np.nan, "noise"])
@pytest.mark.parametrize("spell", [1, 50_000])
def test_it_locks_again_after_an_upset(dtype, upset, spell):
    x, carrier = tone(0.1, dtype, 70_000)
    x[3000 : 3000 + spell] = noise(spell, dtype) if upset == "noise" else upset
    y = blocks.PLL(0.1, BANDWIDTH)(x)
    assert np.isfinite(y).all()
    assert locked_from(y, carrier) < 3000 + spell + 30 / BANDWIDTH


def test_it_holds_a_pilot_beside_far_stronger_audio():
    t = np.arange(100_000) / 240e3
    pilot = np.exp(1j * (2 * np.pi * 19_002 * t + 1))
    multiplex = 0.09 * pilot.real + 0.45 * np.sin(2 * np.pi * 3e3 * t) * (1 + (pilot**2).imag)
    y = blocks.PLL(19e3, 2e-4, max_offset=20, sample_rate=240e3)(multiplex)
    assert abs(np.angle(y / pilot)[40_000:]).max() < 0.01


def test_the_baseband_is_a_synchronous_am_detector():
    x, _ = tone(0.003, np.complex64)
    envelope = 1 + 0.9 * np.sin(np.arange(len(x)) / 7)
    y = testing.check_block(blocks.PLL(output="baseband"), x * envelope).data
    assert_close(y[5000:], envelope[5000:], 1e-5)


def test_the_frequency_is_in_hertz_and_keeps_within_its_limit():
    x, _ = tone(-0.11, np.complex64)

    def heard(**limit):
        pll = blocks.PLL(-1000, output="frequency", **limit)
        return testing.run_block(pll, x, tags=[Tag(0, "rx_rate", 1e4)]).data

    assert heard()[-1] == pytest.approx(-1100)
    assert heard(max_offset=50).min() == pytest.approx(-1050)
