import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, special, stats

from cptdsp import ParameterError
from cptdsp.cpt import Scenario, theory
from cptdsp.experiments import simulate

SCHEMES = ("u-cpt", "a-cpt-f", "a-cpt-d")

# Success in %, mean and variance, from an independent NumPy simulation of 4,000,000 slots a cell.
REFERENCE = [
    ({}, (7.35, 5.00, 25.14), (32.69, 5.00, 1.381), (91.80, 5.010, 0.1036)),
    ({"active": 0}, (100.00,), (100.00,), (98.42,)),
    ({"active": 1}, (37.67,), (63.95,), (96.12,)),
    ({"active": 12}, (3.09, 12.00, 144.3), (21.61, 12.00, 3.294), (83.73, 12.010, 0.1765)),
    ({"n1": 1, "n2": 9}, (7.36,), (32.76,), (94.76,)),
    ({"xi": 0.003}, (), (), (93.12, 5.002, 0.0827)),
    ({"rx_power_dbm": -120}, (7.14,), (31.30,), (49.70, 5.009, 0.571)),
    (
        {"dl_power_dbm": 0, "devices": 100_000},
        (7.35,),
        (28.46, 4.447, 1.402),
        (39.29, 4.482, 1.027),
    ),
    ({"rounding": "ml"}, (7.445,), (32.8,), ()),
]


@pytest.mark.parametrize(
    ("scheme", "changes", "expected"),
    [
        (s, row[0], cell)
        for row in REFERENCE
        for s, cell in zip(SCHEMES, row[1:], strict=True)
        if cell
    ],
)
def test_exact_theory_matches_the_reference_values(scheme, changes, expected):
    prediction = theory.predict(Scenario(scheme=scheme, **changes))
    assert 100 * prediction.success == pytest.approx(expected[0], abs=0.1)
    if len(expected) > 1:
        assert prediction.mean == pytest.approx(expected[1], abs=0.005)
        assert prediction.variance == pytest.approx(expected[2], rel=0.003)


def test_u_cpt_has_its_closed_form():
    success = theory.predict(Scenario(scheme="u-cpt")).success
    assert success == pytest.approx(math.exp(-271 / 301) - math.exp(-331 / 301), abs=1e-12)


GRID = [
    {"active": 0},
    {"active": 200},
    {"active": 200, "dl_power_dbm": 5, "rounding": "ml"},
    {"rounding": "ml"},
    {"active": 3, "xi": 0.3, "rx_power_dbm": -95, "dl_power_dbm": 10},
    {"active": 2, "xi": 1e-6, "dl_power_dbm": -5, "pilot": "zadoff-chu"},
    {"active": 3, "path_gains_db": [-100, -125, -150, -160]},
    {"active": 3.5, "traffic": "poisson", "devices": 6},
    {"active": 8, "traffic": "bernoulli", "devices": 20, "rounding": "ml"},
]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("changes", GRID)
def test_exact_theory_agrees_with_the_flowgraph(scheme, changes):
    scenario = Scenario(scheme=scheme, **changes)
    slots = 2_000_000 // int(scenario.active + 5)
    prediction, score = theory.predict(scenario), simulate(scenario, slots=slots, seed=11)
    p = prediction.success
    assert abs(score.success - p) < 4.5 * math.sqrt(p * (1 - p) / slots) + 1 / slots
    assert abs(score.mean - prediction.mean) < 4.5 * math.sqrt(prediction.variance / slots)
    size = min(len(score.pmf), len(prediction.pmf))
    distance = np.abs(np.cumsum(score.pmf[:size] - prediction.pmf[:size])).max()
    assert distance < 2.3 / math.sqrt(slots)  # Kolmogorov's bound, at 5e-5.
    if scenario.xi >= 0.01:  # Otherwise, fades too rare for this run carry the second moments.
        assert score.variance == pytest.approx(prediction.variance, rel=15 / math.sqrt(slots))
        assert score.energy_per_slot == pytest.approx(prediction.energy_per_slot, rel=0.03)


def test_one_device_matches_direct_integration():
    scenario = Scenario(active=1, path_gains_db=[-145])
    scheme, gain = scenario.model, 10**-14.5
    error, level = 1e-12 / 2000, -math.log(0.99)
    share, noise = gain / (gain + error), 1e-12 / (8 * scheme.arrival_power)

    def cdf(value):
        transmitting = (value - scheme.offset) / (1 + scheme.offset)

        def given_fading(x):
            deviation = math.sqrt(noise + share * (1 - share) / (2 * x))
            return special.ndtr((transmitting - share) / deviation) * math.exp(-x)

        silent = 0.01 * special.ndtr(transmitting / math.sqrt(noise))
        return silent + integrate.quad(given_fading, level, 40, points=[0.1, 1])[0]

    values = [-3, 0, 0.5, 0.9, 1.5, 6]
    exact = theory.predict(scenario).distribution.cdf(values)
    np.testing.assert_allclose(exact, [cdf(value) for value in values], atol=1e-7)


def test_a_clean_link_leaves_only_the_binomial_of_the_silent():
    scenario = Scenario(active=20, xi=0.05, noise_dbm=-170)
    distribution, scheme = theory.predict(scenario).distribution, scenario.model
    between = scheme.offset + (1 + scheme.offset) * (np.arange(14, 21) + 0.5)
    expected = stats.binom.cdf(np.arange(14, 21), 20, 0.95)
    np.testing.assert_allclose(distribution.cdf(between), expected, atol=1e-6)


def test_an_amplitude_with_an_undeclared_step_is_integrated_as_well():
    def total(**declared):
        def amplitude(power, gain):
            return (power > 0.7 * (gain + 0.01)) / np.sqrt(power)

        return theory.CoherentSum(
            amplitude, [1, 2, 3], error_power=0.01, noise_power=0.1, slope=1, **declared
        )

    assert total().step == pytest.approx(math.exp(-0.7) * np.mean([1 / 1.01, 2 / 2.01, 3 / 3.01]))
    found, told = (each.distribution(2) for each in (total(), total(silence_level=0.7)))
    np.testing.assert_allclose(found.cdf([0.5, 1.5]), told.cdf([0.5, 1.5]), atol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_a_million_devices_give_the_central_limit(scheme):
    scenario = Scenario(scheme=scheme, devices=10**6, active=600_000, dl_power_dbm=0)
    distribution = theory.predict(scenario).distribution
    z = np.array([-2.0, 0.0, 1.0])
    values = distribution.mean + z * math.sqrt(distribution.variance)
    np.testing.assert_allclose(distribution.cdf(values), special.ndtr(z), atol=2e-4)


@settings(max_examples=25)
@given(
    scheme=st.sampled_from(SCHEMES),
    method=st.sampled_from(["exact", "paper"]),
    active=st.integers(0, 40),
    decade=st.floats(-4, -0.1),
    rx_power_dbm=st.floats(-135, -100),
    dl_power_dbm=st.floats(10, 50),
)
def test_pdf_cdf_pmf_and_mean_agree(scheme, method, decade, **fields):
    prediction = theory.predict(Scenario(scheme=scheme, xi=10**decade, **fields), method=method)
    distribution = prediction.distribution
    assert prediction.pmf.min() >= 0
    assert prediction.pmf.sum() == pytest.approx(1, abs=1e-7)
    assert prediction.success == pytest.approx(prediction.pmf[fields["active"]])
    x = prediction.mean + math.sqrt(prediction.variance) * np.linspace(-0.9, 3, 2001)
    area = integrate.simpson(distribution.pdf(x), x=x)
    assert area == pytest.approx(np.ptp(distribution.cdf(x)), abs=1e-4)
    assert distribution.cdf([-np.inf, np.inf]) == pytest.approx([0, 1], abs=1e-9)


def test_likelihoods_have_a_row_for_each_count():
    values = np.array([0.1, 2.0, 9.0])
    rows = theory.likelihoods(Scenario(scheme="u-cpt"), values, [0, 4])
    expected = stats.expon.pdf(values, -1 / 60, np.array([[0], [4]]) + 1 / 60)
    np.testing.assert_allclose(rows, expected)


@pytest.mark.parametrize(
    ("changes", "method", "cause"),
    [
        ({"rician_factor": 3}, "exact", "rician_factor"),
        ({"phase_error_deg": 5}, "exact", "phase_error_deg"),
        ({"scheme": "u-cpt", "peak_power_dbm": 0}, "exact", "peak_power_dbm"),
        ({"rounding": "track"}, "exact", "track"),
        ({"traffic": "bursty"}, "exact", "bursty"),
        ({"traffic": "poisson", "active": 5000, "devices": 9000}, "exact", "up to a mean"),
        ({"xi": 1e-300}, "exact", "xi down to"),
        ({"dl_power_dbm": -200, "rounding": "ml"}, "exact", "far below the noise"),
        ({"peak_power_dbm": 10}, "paper", "peak_power_dbm"),
        ({"debias": True}, "paper", "debias"),
        ({"scheme": "a-cpt-s"}, "paper", "a-cpt-s"),
    ],
)
def test_what_is_not_modelled_is_refused(changes, method, cause):
    with pytest.raises(theory.NoTheoryError, match=cause):
        theory.predict(Scenario(**changes), method=method)


def test_bad_arguments_are_named():
    with pytest.raises(ParameterError, match=r"cpt\.Scenario"):
        theory.predict("a-cpt-d")
    with pytest.raises(ParameterError, match="did you mean 'exact'"):
        theory.predict(method="exakt")
    with pytest.raises(ParameterError, match="at most 1000"):
        theory.likelihoods(Scenario(), [1.0], [1001])
