"""Each block of the paper's chains against NumPy or a formula."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from cptdsp import ParameterError, cpt
from cptdsp.testing import check_block, run_block

random = np.random.default_rng(3)
COUNT = np.array([3, 0, 1, 7, 0, 0, 2, 11, 0])
SLOT = np.repeat(np.arange(len(COUNT)), COUNT)
# One vector, a padded one, and bursts long enough to be taken in parts.
LENGTHS = pytest.mark.parametrize("n", [4, 6, 9, 240])


def noise(*shape):
    return random.standard_normal((*shape, 2)) @ [1, 1j]


def close(got, expected):
    assert_allclose(got, np.ravel(expected), rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("n", [1, 4, 7, 64])
def test_zadoff_chu_is_orthogonal_to_its_shifts(n):
    s = cpt.pilot_sequence(n, "zadoff-chu")
    close(abs(s), np.ones(n))
    close([np.vdot(s, np.roll(s, shift)) / n for shift in range(n)], np.eye(n)[0])


def test_a_pilots_power_changes_between_calls():
    source = cpt.PilotSource(2)
    assert source(4).tolist() == [1] * 4
    source.power = 9
    assert source(2).tolist() == [3] * 2


def test_pilot_source_scales_a_users_sequence():
    own = np.array([3, 4j, 0])
    close(cpt.PilotSource(3, own, power=9)(120), np.tile(3 * own * np.sqrt(3) / 5, 40))
    for bad, message in [([1, 2], "3 symbols, but it has 2"), ([0] * 3, "not all zero")]:
        with pytest.raises(ParameterError, match=message):
            cpt.PilotSource(3, bad)


@LENGTHS
def test_correlators(n):
    s, y = cpt.pilot_sequence(n, noise(n)), noise(37, n)
    close(cpt.Correlator(n, s)(y.ravel()), y @ s.conj() / n)
    close(cpt.DownlinkEstimator(n, s, dl_power=9)(y.ravel()), y @ s.conj() / (3 * n))


@LENGTHS
def test_channels_and_energy(n):
    h, broadcast, bursts = noise(len(SLOT)), noise(len(COUNT), n), noise(len(SLOT), n)
    in_slot = np.arange(len(COUNT))[:, None] == SLOT
    down = check_block(cpt.DownlinkChannel(n), broadcast.ravel(), COUNT, h)
    close(down.data, h[:, None] * broadcast[SLOT])
    close(cpt.UplinkChannel(n)(bursts.ravel(), COUNT, h), in_slot @ (h[:, None] * bursts))
    close(cpt.EnergyMeter(n)(bursts.ravel(), COUNT), in_slot @ (abs(bursts) ** 2).sum(axis=1))


def test_a_million_equal_bursts_add_up_without_bias():
    x = (1.57e-6 * (1 + 0.01 * noise(10**6))).astype(np.complex64)
    [total] = cpt.UplinkChannel(1)(x, [len(x)], np.ones(len(x)))
    assert total == pytest.approx(x.sum(dtype=complex), rel=2e-6)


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


def test_k_estimators():
    zeta = 1e-5 * noise(20)
    weak = cpt.Scenario(dl_power_dbm=0)
    snr = 1 / np.mean(1e-12 / weak.path_gains)
    heard = zeta.real / np.sqrt(1e-11 / 4.0737)
    expected = {
        "u-cpt": (abs(zeta) ** 2 - 1e-12 / 6) / 1e-11,
        "a-cpt-f": 2 * zeta.real / np.sqrt(np.pi * 1e-11 * (1 + 1 / (2 * snr))),
        "a-cpt-d": heard + 0.01 * (1 + heard) / 0.99**2,
    }
    for scheme, k in expected.items():
        close(cpt.KEstimator(weak.replace(scheme=scheme))(zeta), k)


def test_rounding():
    x = np.append(random.uniform(-3, 13, 100), [1e30, -1e30])
    assert cpt.NearestRounding(10)(x).tolist() == np.clip(np.rint(x), 0, 10).tolist()
    assert cpt.NearestRounding(10)([np.nan, np.inf, -np.inf]).tolist() == [-1] * 3


@pytest.mark.parametrize("scheme", ["u-cpt", "a-cpt-f", "a-cpt-d"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), complex(0, np.nan)])
def test_a_bad_sample_spoils_only_its_own_slot(scheme, bad):
    scenario = cpt.Scenario(scheme=scheme)
    n = scenario.model.uplink_symbols
    received, _ = cpt.Cell(scenario, seed=1)(40 * n)
    clean, _ = cpt.Coordinator(scenario)(received)
    received[[7 * n, 21 * n - 1]] = bad
    k_hat, k_relaxed = cpt.Coordinator(scenario)(received)
    clean[[7, 20]] = -1
    assert np.array_equal(k_hat, clean)
    assert np.flatnonzero(np.isnan(k_relaxed)).tolist() == [7, 20]


def test_rayleigh_fading():
    gain = random.uniform(1e-12, 1e-9, 200_000)
    h = cpt.RayleighFading(seed=1)(gain) / np.sqrt(gain)
    assert stats.kstest(abs(h), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 1e-3
    assert abs(h.mean()) < 4 / np.sqrt(len(h))


def test_every_set_of_devices_is_as_likely():
    chosen = np.sort(cpt.DeviceSelector(7, seed=1)(np.full(70_000, 3)).reshape(-1, 3))
    sets, seen = np.unique(chosen, axis=0, return_counts=True)
    assert sets.tolist() == [list(each) for each in itertools.combinations(range(7), 3)]
    assert stats.chisquare(seen).pvalue > 1e-3


@pytest.mark.parametrize(("devices", "active"), [(1, 1), (5000, 5000), (5000, 60), (10**6, 3000)])
def test_no_device_is_picked_twice(devices, active):
    chosen = cpt.DeviceSelector(devices, seed=1)(np.full(40, active)).reshape(40, -1)
    assert all(len(set(slot)) == active for slot in chosen.tolist())
    assert chosen.min() >= 0 and chosen.max() < devices


def test_counts_and_numbers_beyond_the_cell_are_refused():
    with pytest.raises(ParameterError, match="more active devices than"):
        cpt.DeviceSelector(3)([4])
    for number in (-1, 2):
        with pytest.raises(ParameterError, match="outside the list"):
            cpt.PathGain([1, 2])([number])
    with pytest.raises(ParameterError, match="count of slot 1 must be a whole number"):
        cpt.SequenceActivity([1, 2.5])


@pytest.mark.parametrize(
    ("source", "law"),
    [
        (cpt.BernoulliActivity(0.005, devices=1000), stats.binom(1000, 0.005)),
        (cpt.BernoulliActivity(0.5, devices=10**6), stats.binom(10**6, 0.5)),
        (cpt.BernoulliActivity(0.7, devices=3), stats.binom(3, 0.7)),
        (cpt.PoissonActivity(0.3), stats.poisson(0.3)),
        (cpt.PoissonActivity(4000), stats.poisson(4000)),
    ],
)
def test_random_activity(source, law):
    counts = np.sort(run_block(source, 100_000).data)
    k = np.unique(counts)
    distance = abs(counts.searchsorted(k, "right") / len(counts) - law.cdf(k)).max()
    assert distance < stats.kstwo.isf(1e-3, len(counts))


def test_activity_at_its_limits():
    assert set(cpt.BernoulliActivity(0, devices=900)(99)) == set(cpt.PoissonActivity(0)(99)) == {0}
    assert set(cpt.BernoulliActivity(1, devices=900)(99)) == {900}
    assert set(cpt.PoissonActivity(500, devices=9)(99)) == set(cpt.FixedActivity(9)(99)) == {9}


def test_scorer():
    count = random.integers(999_990, 1_000_000, 500)
    relaxed = (count + random.normal(0, 0.4, 500)).astype(np.float32)
    k_hat, energy = np.rint(relaxed).astype(int), random.uniform(0, 9, 500).astype(np.float32)
    k_hat[7], relaxed[7] = -1, np.nan
    scorers = [cpt.Scorer(4) for _ in range(3)]
    for scorer, part in zip(scorers, [slice(None), slice(100), slice(100, None)], strict=True):
        scorer(k_hat[part], relaxed[part], count[part], energy[part])
    correct = int((k_hat == count).sum())
    interval = stats.binomtest(correct, 500).proportion_ci(method="wilson")
    for score in (scorers[0].score, cpt.Score() + scorers[1].score + scorers[2].score):
        assert (score.slots, score.correct, score.invalid) == (500, correct, 1)
        assert (score.ci_low, score.ci_high) == pytest.approx(interval)
        assert np.array_equal(score.pmf, np.bincount(k_hat[k_hat >= 0]) / 499)
        assert score.mean == pytest.approx(np.nanmean(relaxed, dtype=float), abs=1e-8)
        assert score.variance == pytest.approx(np.nanvar(relaxed.astype(float)), rel=1e-9)
        assert score.energy_per_slot == pytest.approx(energy.mean())
        assert score.tx_power == pytest.approx(energy.sum() / (4 * count.sum()))
    assert math.isnan(cpt.Scorer().score.success)
