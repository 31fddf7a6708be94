"""Each detector against an independent answer: exhaustive search, an optimiser, or theory."""

import functools
import itertools

import numpy as np
import pytest
import scipy

from cptdsp import ParameterError, cpt
from cptdsp.cpt.coordinator.identification.message_passing import pass_messages

pytestmark = pytest.mark.slow

NOISE = 1e-12
PURSUIT = functools.partial(cpt.OrthogonalMatchingPursuit, stop="posterior")
FADING = [cpt.MaximumPosteriorSearch, cpt.CovarianceDescent, cpt.MessagePassing, PURSUIT]
ALL = [cpt.CoherentSearch, *FADING]


def gaussian(random, *shape):
    return random.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def slots(devices, symbols, antennas, snr, mean, number, *, fading=True):
    """Return signatures, who is active, and y in units of the noise."""
    random = np.random.default_rng(2)
    signatures = np.exp(2j * np.pi * random.random((devices, symbols)))
    active = random.random((number, devices)) < mean / devices
    gains = active[:, None] * (gaussian(random, number, antennas, devices) if fading else 1)
    y = snr**0.5 * gains @ signatures + gaussian(random, number, antennas, symbols)
    return signatures, active, y


def found(kind, signatures, y, snr, prior, *counts, **options):
    options |= {"antennas": y.shape[1]} if y.shape[1] > 1 else {}
    block = kind(signatures, power=snr * NOISE, noise_power=NOISE, prior=prior, **options)
    rows = block((NOISE**0.5 * y.ravel().view(float)).view(complex), *counts)
    return (rows[:, :, None] == np.arange(len(signatures))).any(axis=1)


def every_set(signatures, y, snr, *, fading):
    """Return all sets as masks, and −ln of each one's likelihood in each slot."""
    sets = np.array(list(itertools.product([False, True], repeat=len(signatures))))
    if not fading:
        return sets, np.sum(abs(y - snr**0.5 * sets @ signatures) ** 2, axis=2)
    outer = np.einsum("sq,qi,qj->sij", sets, signatures, signatures.conj())
    covariances = np.eye(y.shape[2]) + snr * outer
    fits = np.einsum("nmi,sij,nmj->ns", y.conj(), np.linalg.inv(covariances), y, optimize=True)
    return sets, y.shape[1] * np.linalg.slogdet(covariances)[1] + fits.real


@pytest.mark.parametrize(
    ("kind", "symbols", "antennas", "snr"),
    [
        (cpt.CoherentSearch, 6, 1, 1),
        (cpt.CoherentSearch, 3, 1, 4),
        (cpt.MaximumPosteriorSearch, 6, 1, 10),
        (cpt.MaximumPosteriorSearch, 3, 4, 3),
    ],
)
@pytest.mark.parametrize("count", ["none", "stop", "likelihood"])
def test_the_searches_agree_with_exhaustive_search(kind, symbols, antennas, snr, count):
    devices, fading = 10, kind is not cpt.CoherentSearch
    signatures, active, y = slots(devices, symbols, antennas, snr, 2.5, 200, fading=fading)
    sets, costs = every_set(signatures, y, snr, fading=fading)
    prior, sizes = scipy.stats.poisson.pmf(np.arange(devices + 1), 2.5), sets.sum(axis=1)
    costs = costs - np.log(prior[sizes] / scipy.special.comb(devices, sizes))
    estimate = active.sum(axis=1) + np.random.default_rng(3).normal(0, 0.5, len(y))
    told = {
        "none": [],
        "stop": [np.rint(estimate).clip(0).astype(int)],
        "likelihood": [-2 * (estimate[:, None] - np.arange(devices + 1)) ** 2],
    }[count]
    if count != "none":
        costs += 1e9 * (sizes != told[0][:, None]) if count == "stop" else -told[0][:, sizes]
    best = sets[costs.argmin(axis=1)]
    assert 0.02 < (best != active).any(axis=1).mean() < 0.9  # The cases are not trivial.
    np.testing.assert_array_equal(found(kind, signatures, y, snr, prior, *told, count=count), best)


def test_covariance_ml_ranks_devices_as_a_general_optimiser_does():
    signatures, active, y = slots(20, 6, 16, 2, 4, 40)

    def cost(powers, sample):
        covariance = np.eye(6) + (signatures.T * powers) @ signatures.conj()
        return np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, sample)).real

    count = active.sum(axis=1)
    ours = found(cpt.CovarianceDescent, signatures, y, 2, np.ones(13), count, count="stop")
    for mask, k, symbols in zip(ours, count, y, strict=True):
        sample = symbols.T @ symbols.conj() / 16
        powers = scipy.optimize.minimize(cost, np.ones(20), (sample,), bounds=[(0, None)] * 20).x
        # Near ties may fall either way: a power's own standard error is over 0.5.
        assert mask.sum() == k
        assert powers[mask].min(initial=np.inf) > powers[~mask].max() - 0.2


@pytest.mark.parametrize(("antennas", "snr"), [(1, 60), (2, 25)])
def test_amp_errs_as_its_state_evolution_predicts(antennas, snr):
    devices, symbols, share, number = 4000, 400, 0.03, 40
    signatures, active, y = slots(
        devices, symbols, antennas, snr / symbols, share * devices, number
    )
    log_odds, energy, tau = np.log(share / (1 - share)), scipy.stats.gamma(antennas), 1e3
    levels = energy.ppf((np.arange(20_000) + 0.5) / 20_000)
    for _ in range(100):
        shrink, bias = snr / (snr + tau), log_odds - antennas * np.log1p(snr / tau)
        chances = scipy.special.expit(levels * snr / tau + bias)
        error = share * snr * (1 - shrink * np.mean(chances * levels) / antennas)
        tau = 1 + devices / symbols * error
    assert tau > 1.4  # The other devices matter.

    prior = scipy.stats.binom.pmf(np.arange(250), devices, share)
    block = cpt.MessagePassing(signatures, power=snr / symbols, noise_power=1, prior=prior)
    taus = [pass_messages(block._model, slot)[1] for slot in y]
    assert np.mean(taus) == pytest.approx(tau, abs=4 * scipy.stats.sem(taus))

    ours = found(cpt.MessagePassing, signatures, y, snr / symbols, prior)
    threshold = -bias * tau / shrink
    missed, false = (active & ~ours).sum(axis=1), (ours & ~active).sum(axis=1)
    expected = share * energy.cdf(threshold / (snr + tau)), (1 - share) * energy.sf(threshold / tau)
    for errors, chance in zip((missed, false), expected, strict=True):
        assert errors.mean() == pytest.approx(devices * chance, abs=4 * scipy.stats.sem(errors))


def test_pursuit_at_several_antennas_is_simultaneous_least_squares():
    signatures, active, y = slots(60, 10, 3, 2, 3, 50)
    count = active.sum(axis=1)
    rows = cpt.OrthogonalMatchingPursuit(signatures, antennas=3)(y.ravel(), count)
    for row, k, symbols in zip(rows, count, y, strict=True):
        taken, residual = [], symbols.T
        for _ in range(k):
            taken.append(np.sum(abs(signatures.conj() @ residual) ** 2, axis=1).argmax())
            columns = signatures[taken].T
            residual = symbols.T - columns @ np.linalg.lstsq(columns, symbols.T, rcond=None)[0]
        assert row[row >= 0].tolist() == taken


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("snr", [1e3, 1e9])
@pytest.mark.parametrize("devices", [50, 2100])
def test_plain_cases_are_found_at_any_snr_and_odd_slots_find_nobody(kind, snr, devices):
    signatures, active, y = slots(devices, 64, 1, snr, 2, 20, fading=False)
    y[3, 0, 5], y[4, 0, 0], y[5], active[3:6] = np.nan, np.inf, 0, False
    prior = scipy.stats.poisson.pmf(np.arange(12), 2)
    np.testing.assert_array_equal(found(kind, signatures, y, snr, prior), active)


@pytest.mark.parametrize("kind", ALL)
def test_a_prior_may_leave_out_sizes(kind):
    signatures, _, noise = slots(50, 64, 1, 0, 0, 2)
    active = np.array([[False] * 50, [True] * 7 + [False] * 43])
    y = 10 * active[:, None] @ signatures + noise
    np.testing.assert_array_equal(found(kind, signatures, y, 100, np.eye(8)[[0, 7]].sum(0)), active)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": [0, 0]}, "probabilities of K"),
        ({"prior": [0, 0, 0, 1]}, "up to the 2 devices"),
        ({"prior": [1, -1]}, "probabilities of K"),
        ({"prior": "poisson"}, "probabilities of K"),
        ({"power": 0}, "power"),
        ({"count": "soft"}, "use of the count"),
        ({"antennas": 0}, "antennas"),
    ],
)
@pytest.mark.parametrize("kind", FADING)
def test_bad_arguments_are_refused(kind, options, message):
    with pytest.raises(ParameterError, match=message):
        kind([[1, 1], [1, -1]], **{"power": 1, "noise_power": 1, "prior": [1, 1]} | options)


def test_the_count_likelihood_is_that_of_simulated_estimates():
    scenario, number = cpt.Scenario(active=3), 200_000
    received, _ = cpt.Cell(scenario, seed=1)(4 * number)
    estimates = cpt.Coordinator(scenario)(received)[1]
    cells = np.array([2, 2.5, 3, 3.25])
    chances = np.exp(cpt.CountLikelihood(scenario, 8)(cells)[:, 3])
    seen = np.sum(abs(estimates[:, None] - cells) < 1 / 32, axis=0)
    assert (abs(seen - number * chances) < 4 * np.sqrt(number * chances)).all()
    assert not cpt.CountLikelihood(scenario, 8)([np.nan]).any()
