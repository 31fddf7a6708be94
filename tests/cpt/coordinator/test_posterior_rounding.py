import numpy as np
import pytest
from scipy import stats

from cptdsp import ParameterError, cpt
from cptdsp.experiments import simulate

COUNTS = np.arange(61)


def rounding(**fields):
    return cpt.MaximumPosteriorRounding(cpt.Scenario(rounding="map", **fields))


@pytest.mark.parametrize(
    ("fields", "prior"),
    [
        ({}, stats.poisson.pmf(COUNTS, 5)),
        ({"traffic": "bernoulli", "devices": 12}, stats.binom.pmf(COUNTS, 12, 5 / 12)),
        ({"prior": "binomial", "devices": 12}, stats.binom.pmf(COUNTS, 12, 5 / 12)),
        ({"prior": [3, 0, 1, 0, 0, 0, 0, 9]}, np.pad([3, 0, 1, 0, 0, 0, 0, 9], (0, 53))),
    ],
)
def test_u_cpt_follows_bayes_rule_with_an_exponential_likelihood(fields, prior):
    x = np.append(np.linspace(-0.01, 1, 500), np.linspace(1, 150, 3000))
    noise = 0.1 / 6
    posterior = prior[:, None] * stats.expon.pdf(x, -noise, COUNTS[:, None] + noise)
    assert np.mean(rounding(scheme="u-cpt", **fields)(x) != posterior.argmax(axis=0)) < 1e-3


@pytest.mark.parametrize("scheme", ["a-cpt-f", "a-cpt-d"])
def test_a_flat_prior_gives_maximum_likelihood(scheme):
    x = np.linspace(-0.2, 18, 5000)
    likeliest = cpt.MaximumLikelihoodRounding(cpt.Scenario(scheme=scheme, devices=20))(x)
    assert np.mean(rounding(scheme=scheme, devices=20, prior=[1] * 21)(x) != likeliest) < 2e-3


def test_it_is_right_as_often_as_the_best_rule_fitted_to_the_truth():
    scenario = cpt.Scenario(scheme="a-cpt-f", traffic="poisson", rounding="map")
    received, count = cpt.Cell(scenario, seed=1)(4 * 400_000)
    k_hat, x = cpt.Coordinator(scenario)(received)
    count = count[: len(x)]
    tallies, *_ = np.histogram2d(x, count, [np.arange(-1, 25, 0.1), np.arange(30) - 0.5])
    fitted = tallies.max(axis=1).sum() / len(x)
    assert np.mean(k_hat == count) > fitted - 0.003 > np.mean(np.rint(x) == count) + 0.02


def test_an_estimate_far_from_the_prior_still_gets_a_near_answer():
    assert rounding()([-50, 100.1, 700, 1e30, np.inf]).tolist() == [0, 100, 700, 1000, -1]
    assert rounding(active=800)([3.0]).tolist() == [3]


@pytest.mark.parametrize(
    ("fields", "only"),
    [
        ({"prior": [0, 0, 1e-300]}, 2),
        ({"active": 0}, 0),
        ({"prior": "binomial", "devices": 5}, 5),
    ],
)
def test_a_certain_prior_gives_one_answer(fields, only):
    assert set(rounding(**fields)([-3, 0, 2.5, 40])) == {only}


def test_simulation_agrees_with_the_theory():
    scenario = cpt.Scenario(traffic="poisson", rounding="map")
    expected = cpt.theory.predict(scenario).success
    measured = simulate(scenario, slots=200_000).success
    assert abs(measured - expected) < 4 * (expected * (1 - expected) / 200_000) ** 0.5


@pytest.mark.parametrize("traffic", ["poisson", "bursty"])
def test_a_very_wide_prior_is_refused(traffic):
    with pytest.raises(ParameterError, match="use ml rounding"):
        rounding(devices=200_000, active=100_000, traffic=traffic)
