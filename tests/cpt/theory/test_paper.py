import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from cptdsp import ParameterError
from cptdsp.cpt import Scenario, theory
from cptdsp.cpt.theory.student import error_sum


@pytest.mark.parametrize(("transmitting", "degrees"), [(1, 2.514), (5, 4.399), (12, 7.691)])
def test_the_t_fit_gives_the_reference_degrees_with_no_warning(transmitting, degrees):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = theory.fit_student_t(transmitting)
    assert fit.degrees == pytest.approx(degrees, abs=1e-3)
    variance = -special.expi(math.log(0.99)) * transmitting / 0.99
    assert stats.t.var(fit.degrees, scale=fit.scale) == pytest.approx(variance)


def test_the_t_fit_grows_smoothly_through_its_change_of_formula():
    degrees = [theory.fit_student_t(count).degrees for count in range(800, 900, 10)]
    assert degrees[0] < 400 < degrees[-1]
    np.testing.assert_allclose(np.diff(degrees), np.mean(np.diff(degrees)), rtol=1e-3)


def test_one_error_has_the_papers_density():
    z, level = np.array([0, 1, 5, 20.0]), -math.log(0.99)
    upper_gamma = special.gammaincc(1.5, (z**2 / 2 + 1) * level) * special.gamma(1.5)
    expected = upper_gamma / (0.99 * np.sqrt(2 * np.pi * (z**2 / 2 + 1) ** 3))
    np.testing.assert_allclose(error_sum(1).pdf(z), expected, rtol=1e-6)


def test_the_gaussian_has_the_mended_variance():
    prediction = theory.predict(Scenario(scheme="a-cpt-f"), method="paper")
    assert (prediction.mean, prediction.variance) == pytest.approx((5, 1.3825), abs=1e-4)
    assert prediction.success == pytest.approx(2 * stats.norm.cdf(0.5 / 1.3825**0.5) - 1, abs=1e-5)


def test_the_t_approximation_is_the_papers_integral():
    scenario = Scenario(active=2, path_gains_db=[-140] * 3)
    noise = math.sqrt(1e-12 / (8 * scenario.model.arrival_power))
    limit = (2.4 * 0.99**2 - 0.01) / (0.99**2 + 0.01)

    def given(count):
        degrees, scale = theory.fit_student_t(count)
        scale /= math.sqrt(2 * (1 + 2 * 10))

        def integrand(t):
            return special.ndtr((limit - count - scale * t) / noise) * stats.t.pdf(t, degrees)

        return integrate.quad(integrand, -np.inf, np.inf)[0]

    expected = stats.binom.pmf([0, 1, 2], 2, 0.99) @ [
        special.ndtr(limit / noise),
        given(1),
        given(2),
    ]
    distribution = theory.predict(scenario, method="paper").distribution
    assert distribution.cdf(2.4) == pytest.approx(expected, abs=1e-6)


def test_the_t_approximation_holds_at_the_defaults_but_misses_a_weak_downlinks_bias():
    assert theory.predict(method="paper").success == pytest.approx(0.9180, abs=1e-3)
    assert theory.predict(method="paper").variance == pytest.approx(0.1036, abs=5e-4)
    assert theory.predict(Scenario(dl_power_dbm=0), method="paper").mean == pytest.approx(
        5.01, 1e-3
    )


@pytest.mark.parametrize(("transmitting", "limit"), [(10, 1), (30, 2), (12, 5), (400, 9)])
def test_the_finite_sum_equals_its_terms_where_its_limit_is_whole(transmitting, limit):
    silent = np.arange(limit + 1)

    def weights(xi):
        return special.comb(transmitting + silent, silent) * xi**silent * (1 - xi) ** transmitting

    grid = np.geomspace(1e-3, 0.9, 400)
    beyond = next(xi for xi in grid if weights(xi).sum() < 1)
    xi = optimize.brentq(lambda xi: weights(xi).sum() - 1, grid[0], beyond, xtol=1e-15)
    assert theory.silent_devices(transmitting, xi=xi) == pytest.approx(silent @ weights(xi))


def test_bad_counts_are_refused():
    for call in (
        lambda: theory.fit_student_t(0),
        lambda: theory.fit_student_t(3, xi=1),
        lambda: theory.silent_devices([-1]),
        lambda: theory.silent_devices(np.nan),
    ):
        with pytest.raises(ParameterError):
            call()
