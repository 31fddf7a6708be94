import numpy as np
import pytest

from cptdsp import CptdspError, ParameterError, cpt
from cptdsp.cpt.coordinator.calibration.feedback import quantized_inverse
from cptdsp.testing import run_block


def noisy(counts, step=1.0, noise=0.13, seed=0):
    return step * counts + np.random.default_rng(seed).normal(0, noise, len(counts))


def poisson(mean, slots=5000):
    return np.random.default_rng(1).poisson(mean, slots)


@pytest.mark.parametrize("step", [0.5, 0.7, 0.89, 1.02, 1.41, 2.0])
def test_the_step_is_found_and_never_its_half_or_double(step):
    counts, calibrator = poisson(5), cpt.BlindCalibrator()
    estimates, scale = calibrator(noisy(counts, step, 0.1 * step))
    # Least squares with the true counts would have this standard error.
    error = 0.1 / np.sqrt(np.sum(counts**2.0))
    assert calibrator.scale * step == pytest.approx(1, abs=5 * error)
    assert (estimates.round() == counts).all()
    assert (scale == np.float32(calibrator.scale)).all()


def test_the_offset_stays_and_the_wanted_step_is_reached():
    counts = poisson(4)
    estimates, _ = cpt.BlindCalibrator(step=1.1, offset=0.3)(noisy(counts, 0.7, 1e-3) + 0.3)
    np.testing.assert_allclose(estimates, 1.1 * counts + 0.3, atol=0.01)


def test_a_right_step_is_left_alone():
    given, calibrator = np.float32(noisy(poisson(5))), cpt.BlindCalibrator()
    assert (calibrator(given)[0] == given).all()
    assert (calibrator.scale, calibrator.problem) == (1, None)


def test_nan_and_outliers_neither_teach_nor_spoil():
    given, calibrator = noisy(poisson(5), 0.8), cpt.BlindCalibrator()
    given[::50], given[1::50], given[2::50] = np.nan, 3e38, -np.inf
    assert np.isnan(calibrator(given)[0][::50]).all()
    assert calibrator.scale == pytest.approx(1.25, abs=0.003)


def test_only_the_first_slots_teach():
    calibrator, counts = cpt.BlindCalibrator(1000), poisson(5, 1000)
    calibrator(np.concatenate([noisy(counts, 0.8), *[noisy(counts, 1.3)] * 5]))
    assert (round(calibrator.scale, 2), calibrator.slots_learnt) == (1.25, 1000)


RANDOM = np.random.default_rng(2)
NO_LATTICE = {
    "powers": poisson(5) * RANDOM.exponential(1, 5000),
    "merged": noisy(poisson(30), 0.9, 0.6),
    "few": noisy(poisson(5, 6), 0.9),
    "empty": noisy(np.zeros(5000)),
    "zeros": np.zeros(100),
    "invalid": np.full(100, np.nan),
    "rounded": 2.0 * poisson(3),
    "one K": noisy(np.full(5000, 5), 0.9),
    "one K, some silent": noisy(RANDOM.binomial(30, 0.99, 5000), 0.9),
    "one device or none": noisy(RANDOM.integers(0, 2, 5000), 1.4),
    "too wide": noisy(poisson(5), 4),
    "too fine": noisy(poisson(5), 0.25, 0.02),
}


@pytest.mark.parametrize("case", NO_LATTICE)
def test_with_no_lattice_it_says_so_and_changes_nothing(case):
    given, calibrator = np.float32(NO_LATTICE[case]), cpt.BlindCalibrator()
    np.testing.assert_array_equal(run_block(calibrator, given).data[0], given)
    assert calibrator.problem
    assert calibrator.scale == 1


def scheduled(devices, slots, noise=0.1):
    random = np.random.default_rng(3)
    gains = 0.8j * (1 + 0.2 * random.standard_normal(2 * devices).view(complex))
    who = np.array([random.choice(devices, 4, replace=False) for _ in range(slots)])
    sums = gains[who].sum(axis=1) + noise * random.standard_normal(2 * slots).view(complex)
    return gains, sums, who


def learnt(devices, sums, who):
    learner = cpt.GainLearner(devices)
    learner(sums, np.full(len(who), who.shape[1]), who.ravel())
    return learner


def rms(errors):
    return np.sqrt(np.mean(abs(errors) ** 2))


def test_gains_are_as_good_as_least_squares_and_know_their_error():
    gains, sums, who = scheduled(100, 3000)
    matrix = np.zeros((3000, 100))
    np.put_along_axis(matrix, who, 1, axis=1)
    best = rms(np.linalg.lstsq(matrix, sums, rcond=None)[0] - gains)
    learner = learnt(100, sums, who)
    assert rms(learner.gains - gains) < 1.1 * best
    assert learner.error == pytest.approx(best, rel=0.25)


def test_silent_devices_and_invalid_slots_do_not_bias_the_gains():
    gains, sums, who = scheduled(100, 3000, noise=0.05)
    sums[::10] -= gains[who[::10, 0]]
    sums[1::100] = np.nan
    # Least squares would be 2.5 % low.
    assert abs(np.mean(learnt(100, sums, who).gains / gains) - 1) < 0.003


def test_a_device_that_never_sent_gets_the_mean():
    gains, sums, who = scheduled(50, 1000)
    assert learnt(51, sums, who).gains[50] == pytest.approx(gains.mean(), abs=0.02)


@pytest.mark.parametrize("bits", [1, 4, 7, 12])
def test_feedback_takes_no_more_values_than_its_bits(bits):
    gains = scheduled(5000, 1)[0]
    corrections, _ = quantized_inverse(gains, bits)
    assert len(np.unique(abs(corrections).round(9))) <= 2 ** (bits - bits // 2)
    assert len(np.unique(np.angle(corrections).round(9))) <= 2 ** (bits // 2)
    # Uniform steps over ±3 standard deviations would leave this much.
    assert (
        rms(corrections * gains - 1) < 0.2 * np.sqrt(2) * 6 / 2 ** (bits // 2) / np.sqrt(12) + 0.01
    )


def test_bad_numbers_and_corrections_are_refused():
    with pytest.raises(CptdspError, match="number is not below"):
        cpt.GainLearner(2)([1], [1], [2])
    with pytest.raises(CptdspError, match="outside the list"):
        cpt.GainCorrector(4, [1, 1])(np.ones(4), [-1])
    for bad in ([], [np.nan], [[1]], "1"):
        with pytest.raises(ParameterError, match="finite numbers"):
            cpt.GainCorrector(4, bad)
