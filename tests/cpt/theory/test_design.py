import numpy as np
import pytest

from cptdsp import ParameterError
from cptdsp.cpt import Scenario, theory


def success(scenario, **changes):
    return theory.predict(scenario.replace(**changes)).success


@pytest.mark.parametrize(("active", "near"), [(2, 0.01), (6, 0.003), (12, 0.002)])
def test_the_best_xi_is_near_the_reference_and_beats_its_neighbours(active, near):
    best = theory.best_xi(Scenario(active=active))
    assert best.xi == pytest.approx(near, rel=0.2)
    assert success(best) > max(success(best, xi=best.xi * step) for step in (0.95, 1.05))


def test_the_best_xi_for_several_counts_has_the_best_mean():
    best = theory.best_xi(Scenario(), active=[2, 12])
    means = [
        sum(success(best, xi=best.xi * step, active=active) for active in (2, 12))
        for step in (0.95, 1, 1.05)
    ]
    assert np.argmax(means) == 1
    assert best.active == 5


@pytest.mark.parametrize("symbols", [2, 10, 70])
def test_the_best_split_is_the_best_of_all(symbols):
    scenario = Scenario(dl_power_dbm=15, devices=20)
    everyone = [success(scenario, n1=n1, n2=symbols - n1) for n1 in range(1, symbols)]
    best = theory.best_split(scenario, symbols=symbols)
    assert (best.n1, best.n2) == (np.argmax(everyone) + 1, symbols - np.argmax(everyone) - 1)


def test_a_split_that_the_scheme_cannot_use_is_passed_over():
    assert theory.best_split(Scenario(scheme="a-cpt-s"), symbols=4).n1 == 2


def test_the_least_symbols_reach_the_target_and_one_fewer_does_not():
    least = theory.least_symbols(Scenario(), 0.94)
    fewer = least.n1 + least.n2 - 1
    assert success(least) >= 0.94
    assert max(success(least, n1=n1, n2=fewer - n1) for n1 in range(1, fewer)) < 0.94


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: theory.least_symbols(Scenario(scheme="u-cpt"), 0.5), r"reaches only 7\.3\d%"),
        (lambda: theory.least_symbols(Scenario(), 94), "below 1"),
        (lambda: theory.best_xi(Scenario(scheme="u-cpt")), "no difference"),
        (lambda: theory.best_xi(Scenario(), active=[]), "1 to 1000"),
        (lambda: theory.best_xi(Scenario(), active=range(10**12)), "1 to 1000"),
        (lambda: theory.best_split(Scenario(), symbols=1), "cannot work with N = 1"),
        (lambda: theory.best_split(Scenario(pilot=[1, 1, 1, -1])), "own pilot"),
    ],
)
def test_an_impossible_search_says_why(call, cause):
    with pytest.raises(ParameterError, match=cause):
        call()
