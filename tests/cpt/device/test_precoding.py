"""What a device does to its pilot, against NumPy or a formula."""

import numpy as np
from scipy import special

from cptdsp import cpt
from tests.cpt.cases import LENGTHS, SHAPES, close, noise

random = np.random.default_rng(3)


@LENGTHS
def test_precoders(n):
    x, estimate, gain = noise(50, n), noise(50), random.uniform(0.5, 4, 50)
    rotated = cpt.PhasePreRotator(n)(x.ravel(), estimate)
    close(rotated, x * np.exp(-1j * np.angle(estimate))[:, None])
    fixed = cpt.StatisticalPowerControl(n, rx_power=2)(x.ravel(), gain)
    close(fixed, x * np.sqrt(2 / gain)[:, None])

    xi = 0.3
    rho, threshold = -2 * (1 - xi) / special.expi(np.log(1 - xi)), -(gain + 0.5) * np.log(1 - xi)
    sends = abs(estimate) ** 2 >= threshold
    control = cpt.DynamicPowerControl(n, rx_power=2, xi=xi, estimate_noise=0.5)
    assert 0 < sends.sum() < 50
    close(control(x.ravel(), estimate, gain), x * (sends * np.sqrt(rho) / abs(estimate))[:, None])


def test_a_zero_estimate_gives_no_nan():
    assert cpt.PhasePreRotator(1)([2], [0]).tolist() == [2]
    assert cpt.DynamicPowerControl(1, rx_power=1, xi=0.01)([2], [0], [1]).tolist() == [0]


@SHAPES
def test_a_device_answers_its_strongest_antenna_and_no_other_hears_it(symbols, antennas):
    pilots = cpt.orthogonal_pilots(symbols, "zadoff-chu", antennas=antennas)
    close((pilots @ pilots.conj().T).ravel(), symbols * np.eye(antennas))
    h = noise(50, antennas)
    selector = cpt.AntennaSelector(symbols, "zadoff-chu", antennas=antennas, dl_power=4 * antennas)
    estimate, choice = selector((2 * h @ pilots).ravel())
    np.testing.assert_array_equal(choice, abs(h).argmax(axis=1))
    close(estimate, h[np.arange(50), choice])

    sent = cpt.PilotSelector(symbols, "zadoff-chu", antennas=antennas)(choice).reshape(50, 1, -1)
    correlator = cpt.ArrayCorrelator(symbols, "zadoff-chu", antennas=antennas)
    close(correlator((h[:, :, None] * sent).ravel()), h * np.eye(antennas)[choice])
