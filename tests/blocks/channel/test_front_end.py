import numpy as np
import pytest
from scipy import signal

from cptdsp import Tag, blocks, testing
from tests.blocks.signals import noise


def test_phase_noise_gives_a_lorentzian_line_and_keeps_the_envelope():
    rate, width = 1e6, 2e3
    tags = [Tag(0, "rx_rate", rate)]
    y = testing.run_block(blocks.PhaseNoise(width), np.full(2**20, 1j), tags=tags).data
    np.testing.assert_allclose(abs(y), 1, atol=2e-7)
    hertz, density = signal.welch(y, rate, nperseg=2**13, return_onesided=False, detrend=False)
    lorentzian = width / (2 * np.pi) / (hertz**2 + (width / 2) ** 2)
    for low, high in [(0, 1e3), (1e3, 5e3), (5e3, 5e4)]:
        band = (low <= abs(hertz)) & (abs(hertz) < high)
        # Some 128 independent segments, and half as many independent bins as there are.
        assert np.mean(density[band] / lorentzian[band]) == pytest.approx(
            1, abs=4 / np.sqrt(64 * band.sum())
        )


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(0.5, 0), (0, 3), (-2, -10)])
def test_the_image_is_rejected_as_the_formula_says(gain_db, phase_deg):
    tone = np.exp(2j * np.pi * 5 * np.arange(64) / 64)
    lines = abs(np.fft.fft(blocks.IQImbalance(gain_db, phase_deg)(tone))) ** 2
    g, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    expected = (1 + 2 * g * cosine + g**2) / (1 - 2 * g * cosine + g**2)
    assert lines[5] / lines[-5] == pytest.approx(expected, rel=1e-4)


def test_iq_imbalance_has_the_stated_signs():
    x, turned = noise(100), 2 * np.exp(0.3j)
    y = blocks.IQImbalance(20 * np.log10(2), np.degrees(0.3))(x)
    np.testing.assert_allclose(
        y, (1 + turned.conj()) / 2 * x + (1 - turned) / 2 * x.conj(), atol=1e-6
    )


@pytest.mark.parametrize("block", [blocks.PhaseNoise(0), blocks.IQImbalance()], ids=str)
def test_at_zero_they_change_nothing(block):
    assert np.array_equal(block(noise(100)), noise(100))
