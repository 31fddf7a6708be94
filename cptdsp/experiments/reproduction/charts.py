"""The data of each of the paper's figures."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...blocks.streams.sinks import NullSink, VectorSink
from ...cpt import theory
from ...cpt.coordinator.correlators import Correlator
from ...cpt.coordinator.estimators import KEstimator
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import PAPER_SCHEMES
from ...cpt.theory.student import error_sum
from ...flowgraph import Flowgraph
from ...plot.paper_charts import Chart, Curve, Origin
from ...runtime.arrays import Array
from ..simulation import finite_cell, simulate
from ..sweeps.run import sweep

_SUCCESS = "Detection success probability (%)"
_SYMBOLS = "CPT symbols, $N = N_1 + N_2$"
_THEORIES: dict[str, Origin] = {"exact": "exact theory", "paper": "paper's approximation"}
_LENGTHS = range(2, 25)
# Beyond these lengths, neighbouring splits differ by less than a simulation can show.
_COMPARED_LENGTHS = (2, 4, 6, 8, 10, 12, 14)
_COMPARED_N1 = (1, 2, 3, 4)
_SIMULATED_LENGTHS = (*_COMPARED_LENGTHS, 19, 24)
_MARKERS = 25
# Narrow bins follow a density's curvature; only some of them get a marker.
_BINS_PER_MARKER = 5
_MOST_KEPT_SLOTS = 10_000_000


class Effort(NamedTuple):
    slots: int
    workers: int | None
    seed: int

    def run(self, scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
        points = [scenario.to_dict() for scenario in scenarios]
        return sweep(Scenario(), points, slots=self.slots, workers=self.workers, seed=self.seed)


def _success(
    series: str,
    at: Callable[[Any], Scenario],
    drawn: Sequence[Any],
    simulated: Sequence[Any],
    effort: Effort,
) -> list[Curve]:
    """Return the exact line and the flowgraph's markers for scenarios along one axis."""
    scenarios = {x: at(x) for x in {*drawn, *simulated}}
    exact = [100 * theory.predict(scenarios[x]).success for x in drawn]
    rows = effort.run([scenarios[x] for x in simulated])
    measured = ([100 * row[key] for row in rows] for key in ("success", "ci_low", "ci_high"))
    return [
        Curve(series, "exact theory", drawn, exact),
        Curve(series, "flowgraph", simulated, *measured),
    ]


def _varying(name: str, **fixed: Any) -> Callable[[Any], Scenario]:
    return lambda value: Scenario.from_dict(fixed | {name: value})


def _best_split(scheme: str) -> Callable[[int], Scenario]:
    return lambda symbols: theory.best_split(Scenario(scheme=scheme), symbols=symbols)


def _pmf(name: str, effort: Effort) -> Chart:
    counts = np.arange(13)

    def shown(pmf: Array) -> Array:
        return np.pad(pmf, (0, len(counts)))[counts]

    curves = []
    for scheme in PAPER_SCHEMES:
        scenario, series = Scenario(scheme=scheme), scheme.upper()
        score = simulate(scenario, slots=effort.slots, threads=effort.workers, seed=effort.seed)
        paper = theory.predict(scenario, method="paper")
        curves += [
            Curve(series, "exact theory", counts, shown(theory.predict(scenario).pmf)),
            Curve(series, "paper's approximation", counts, shown(paper.pmf)),
            Curve(series, "flowgraph", counts, shown(score.pmf)),
        ]
    return Chart(
        name,
        "The probability of each detected K when five devices are active.",
        r"Detected active devices, $\hat{K}$",
        "Probability",
        curves,
        log_y=True,
        y_limits=(1e-4, 1.5),
    )


def _against_k(name: str, effort: Effort) -> Chart:
    curves = []
    for scheme in PAPER_SCHEMES:
        at = _varying("active", scheme=scheme)
        curves += _success(scheme.upper(), at, range(21), (0, 1, 2, 3, *range(5, 21, 3)), effort)
    caption = "Success falls as more devices are active, and most slowly with A-CPT-D."
    return Chart(name, caption, "Active devices, $K$", _SUCCESS, curves, y_limits=(0, 103))


def _against_xi(name: str, effort: Effort) -> Chart:
    drawn = np.logspace(-5, -1, 81).tolist()
    curves = []
    for active in (2, 6, 12):
        at = _varying("xi", active=active)
        curves += _success(f"K = {active}", at, drawn, drawn[::10], effort)
    caption = "A-CPT-D. A large ξ silences devices; a small one lowers the power that arrives."
    label = r"Probability that an active device is silent, $\xi$"
    return Chart(name, caption, label, _SUCCESS, curves, log_x=True)


def _against_n1(name: str, effort: Effort) -> Chart:
    def splits(scheme: str, rx_power_dbm: float) -> Callable[[int], Scenario]:
        return lambda n1: Scenario(scheme=scheme, n1=n1, n2=6 - n1, rx_power_dbm=rx_power_dbm)

    curves = []
    for scheme, power in [*((each, -110) for each in PAPER_SCHEMES), ("a-cpt-d", -100)]:
        series = f"{scheme.upper()}, {power} dBm".replace(" -", " −")
        curves += _success(series, splits(scheme, power), range(1, 6), range(1, 6), effort)
    caption = "Six symbols, split between the links, at the given p̄. U-CPT has no downlink."
    label = "Downlink symbols, $N_1$, out of $N = 6$"
    return Chart(name, caption, label, _SUCCESS, curves, y_limits=(0, 103))


def _against_n(name: str, effort: Effort) -> Chart:
    curves = []
    for scheme in PAPER_SCHEMES:
        at = _best_split(scheme)
        curves += _success(scheme.upper(), at, _LENGTHS, _SIMULATED_LENGTHS, effort)
    caption = "Success at the best split of N symbols. Only A-CPT-D is limited by noise."
    return Chart(name, caption, _SYMBOLS, _SUCCESS, curves, y_limits=(0, 103))


def _best_n1(name: str, effort: Effort) -> Chart:
    curves = [
        Curve(
            scheme.upper(), "exact theory", _LENGTHS, [_best_split(scheme)(n).n1 for n in _LENGTHS]
        )
        for scheme in ("a-cpt-d", "a-cpt-f")
    ]
    markers = []
    for symbols in _COMPARED_LENGTHS:
        rows = effort.run([Scenario(n1=n1, n2=symbols - n1) for n1 in _COMPARED_N1 if n1 < symbols])
        best = max(rows, key=lambda row: row["success"])
        tied = [row["n1"] for row in rows if row["ci_high"] >= best["ci_low"]]
        markers.append((symbols, best["n1"], min(tied), max(tied)))
    curves.append(Curve("A-CPT-D", "flowgraph", *zip(*markers, strict=True)))
    caption = (
        "The best split. A marker is the best of N₁ = 1 to 4 in simulation; its bar spans those "
        "whose 95 % intervals overlap that one's. For A-CPT-F, and for a longer N, the splits "
        "differ too little for a simulation to rank them."
    )
    label = "Best number of downlink symbols, $N_1$"
    return Chart(name, caption, _SYMBOLS, label, curves, y_limits=(0, None))


def _estimates(scenario: Scenario, effort: Effort) -> Array:
    graph, sink = Flowgraph(effort.seed), VectorSink()
    cell = finite_cell(scenario, min(effort.slots, _MOST_KEPT_SLOTS))
    graph.connect(cell["received"], Correlator(scenario.n2), KEstimator(scenario), sink)
    graph.connect(cell["count"], NullSink())
    graph.run(threads=effort.workers)
    return sink.data.astype(float)


def _histogram(series: str, samples: Array, low: float, high: float) -> Curve:
    counts, edges = np.histogram(samples, _MARKERS * _BINS_PER_MARKER, (low, high))
    density = counts / (max(len(samples), 1) * np.diff(edges))
    shown = slice(_BINS_PER_MARKER // 2, None, _BINS_PER_MARKER)
    return Curve(series, "flowgraph", ((edges[:-1] + edges[1:]) / 2)[shown], density[shown])


def _gaussian_fit(name: str, effort: Effort) -> Chart:
    # With next to no noise, A-CPT-F's estimate is the sum over its mean, √(π/2) a device.
    mean = math.sqrt(math.pi / 2)
    x = np.linspace(0, 3, 301)
    curves = []
    for active in (1, 5, 12):
        scenario = Scenario(scheme="a-cpt-f", active=active, noise_dbm=-170)
        series, scale = f"K = {active}", active / mean
        for method, origin in _THEORIES.items():
            density = theory.predict(scenario, method=method).distribution.pdf(scale * x) * scale
            curves.append(Curve(series, origin, x, density))
        width = 1.5 / active**0.4
        low = max(mean - width, 0)
        curves.append(
            _histogram(series, _estimates(scenario, effort) / scale, low, low + 2 * width)
        )
    caption = "The mean of K Rayleigh amplitudes, from A-CPT-F without noise, and its Gaussian fit."
    label = "Mean of $K$ Rayleigh amplitudes of scale 1"
    return Chart(name, caption, label, "Probability density", curves, y_limits=(0, None))


def _student_fit(name: str, effort: Effort) -> Chart:
    x = np.linspace(-4, 4, 321)
    curves = []
    for active in (1, 5, 12):
        # Like devices and a quiet uplink leave only the sum of the Z, far smaller than one step.
        scenario = Scenario(active=active, path_gains_db=[-105] * 12, rx_power_dbm=-30)
        scheme: Any = scenario.model
        transmitting = (_estimates(scenario, effort) - scheme.offset) / (1 + scheme.offset)
        errors = transmitting[np.rint(transmitting) == active] - active
        total = scenario.path_gains[0] + scheme.estimate_noise
        sums = errors * math.sqrt(2 * total / scheme.estimate_noise)
        degrees, scale = theory.fit_student_t(active, xi=scenario.xi)
        series = f"K′ = {active}, ν = {degrees:.2f}"
        fitted = _t_density(x * active / scale, degrees) * active / scale
        exact = error_sum(active, xi=scenario.xi).pdf(x * active) * active
        curves += [
            Curve(series, "exact theory", x, exact),
            Curve(series, "paper's approximation", x, fitted),
            _histogram(series, sums / active, -4, 4),
        ]
    caption = (
        "The mean of K′ devices' inversion errors Z, from A-CPT-D without uplink noise, and its "
        "Student's t fit."
    )
    label = "Mean of $K$′ normalised inversion errors $Z$"
    return Chart(
        name, caption, label, "Probability density", curves, log_y=True, y_limits=(1e-4, 2)
    )


def _t_density(x: Array, degrees: float) -> Array:
    height = 1 / (math.sqrt(degrees) * special.beta(0.5, degrees / 2))
    return height * (1 + x**2 / degrees) ** (-(degrees + 1) / 2)


CHARTS: dict[str, Callable[[str, Effort], Chart]] = {
    "pmf": _pmf,
    "success-k": _against_k,
    "success-xi": _against_xi,
    "success-n1": _against_n1,
    "success-n": _against_n,
    "best-n1": _best_n1,
    "fit-gaussian": _gaussian_fit,
    "fit-student": _student_fit,
}
