import numpy as np
import pytest
from scipy import stats

from cptdsp import cpt
from cptdsp.experiments import simulate

BURSTS = 20_000


def is_normal(values, deviation):
    return stats.kstest(values, stats.norm(scale=deviation).cdf).pvalue > 1e-3


def raised_cosine(t, rolloff=0.35):
    return np.sinc(t) * np.cos(np.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)


@pytest.mark.parametrize("symbols", [3, 40])
def test_a_carrier_offset_turns_each_burst_at_its_own_steady_rate(symbols):
    block = cpt.CarrierOffset(symbols, offset=0.02, delay=1.5, seed=1)
    y = block(np.full(symbols * BURSTS, 2j)).reshape(BURSTS, symbols) / 2j
    offsets = np.angle(y[:, 0]) / (2 * np.pi * 1.5)
    assert is_normal(offsets, 0.02)
    wanted = np.exp(2j * np.pi * np.outer(offsets, np.arange(symbols) + 1.5))
    np.testing.assert_allclose(y, wanted, atol=3e-5)


@pytest.mark.parametrize("symbols", [3, 12])
def test_a_timing_offset_samples_the_raised_cosine_off_its_peak(symbols):
    def through(burst):
        block = cpt.TimingOffset(symbols, offset=0.1, seed=1)
        return block(np.tile(burst, BURSTS)).reshape(BURSTS, symbols)

    # The same seed gives the same errors, which a lone symbol shows.
    lone, grid = through(np.eye(symbols)[1]).real, np.linspace(-0.6, 0.6, 5001)
    tilt = raised_cosine(1 - grid) - raised_cosine(-1 - grid)
    errors = np.interp(lone[:, 2] - lone[:, 0], tilt, grid)
    assert is_normal(errors, 0.1)
    burst, n = cpt.pilot_sequence(symbols, "zadoff-chu"), np.arange(symbols)
    wanted = raised_cosine(n[:, None] - n - errors[:, None, None]) @ burst
    np.testing.assert_allclose(through(burst), wanted, atol=1e-4)


def test_a_reciprocity_mismatch_is_one_gain_a_burst():
    y = cpt.ReciprocityMismatch(3, phase_deg=20, gain_db=2, seed=1)(np.ones(3 * BURSTS))
    gains = y[::3]
    np.testing.assert_array_equal(y, np.repeat(gains, 3))
    phases, levels = np.angle(gains, deg=True), 20 * np.log10(abs(gains))
    assert is_normal(phases, 20)
    assert is_normal(levels, 2)
    assert abs(np.corrcoef(phases, levels)[0, 1]) < 4 / np.sqrt(BURSTS)


def test_the_peak_limiter_keeps_a_bursts_shape_and_leaves_weak_ones_alone():
    x = np.random.default_rng(1).standard_normal((500, 10)).astype(np.float32).view(np.complex64)
    x[0] = 0
    y = cpt.PeakLimiter(5, peak_power=4)(x.ravel()).reshape(x.shape)
    peaks = abs(x).max(axis=1, keepdims=True)
    np.testing.assert_allclose(y, x * 2 / np.maximum(peaks, 2), rtol=1e-6)
    np.testing.assert_array_equal(y[peaks[:, 0] < 2], x[peaks[:, 0] < 2])


def mean_after_timing_errors(deviation):
    errors, n = stats.norm.ppf((np.arange(2000) + 0.5) / 2000, scale=deviation), np.arange(4)
    return raised_cosine(n[:, None] - n - errors[:, None, None]).sum(axis=2).mean()


@pytest.mark.parametrize(
    ("setting", "share"),
    [
        ({"phase_error_deg": 20}, np.exp(-(np.radians(20) ** 2) / 2)),
        ({"gain_error_db": 3}, np.exp((0.15 * np.log(10)) ** 2 / 2)),
        ({"carrier_offset": 0.03}, np.exp(-((0.06 * np.pi * np.arange(1.5, 5)) ** 2) / 2).mean()),
        ({"timing_offset": 0.3}, mean_after_timing_errors(0.3)),
    ],
)
def test_each_option_scales_the_mean_as_its_formula_says_and_costs_no_power(setting, share):
    ideal = simulate(cpt.Scenario(), slots=100_000)
    impaired = simulate(cpt.Scenario(**setting), slots=100_000)
    offset = 0.01 / 0.99**2
    error = np.sqrt(impaired.variance / impaired.slots)
    assert impaired.mean - offset == pytest.approx(share * (ideal.mean - offset), abs=4 * error)
    assert impaired.energy == ideal.energy
    with pytest.raises(cpt.theory.NoTheoryError, match=next(iter(setting))):
        cpt.theory.predict(impaired.scenario)


def test_a_peak_limit_holds_for_a_scheme_that_knows_nothing_of_it():
    scenario = cpt.Scenario(scheme="u-cpt", peak_power_dbm=3)
    powers = np.minimum(scenario.rx_power / scenario.path_gains, 10**0.3)
    sent = cpt.Device(scenario)(scenario.path_gains)
    np.testing.assert_allclose(abs(sent) ** 2, np.repeat(powers, 6), rtol=1e-5)
