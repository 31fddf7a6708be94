"""Intervals hold the true error rate 95 times in 100, also when errors come in runs."""

import math

import numpy as np
import pytest
from scipy import stats

from cptdsp import blocks
from cptdsp.cpt import Scenario, theory
from cptdsp.cpt.rates import CourseRecorder, ErrorCount, memory_of
from cptdsp.experiments import simulate

TRIALS = 200
# 95 %, less three standard errors.
LEAST_COVERAGE = 0.95 - 3 * math.sqrt(0.95 * 0.05 / TRIALS)


def counted(wrong, memory, pieces=1):
    recorder = CourseRecorder(memory)
    for piece in np.array_split(wrong, pieces):
        recorder.add(piece)
    return ErrorCount(len(wrong), int(np.sum(~wrong)), _course=recorder.course)


def gilbert_errors(random, slots, lengths, chances):
    """Errors of a channel that switches between two states, with these mean lengths."""
    states = (np.arange(slots) + (random.random() < lengths[1] / sum(lengths))) % 2
    states = states[: 20 + 8 * slots // sum(lengths)]
    spells = np.repeat(states, random.geometric(1 / np.array(lengths)[states]))
    return random.random(slots) < np.array(chances)[spells[:slots]]


def coverage(counts, truth):
    return np.mean([each.error_ci_low <= truth <= each.error_ci_high for each in counts])


@pytest.mark.parametrize(
    ("lengths", "chances", "memory", "slots", "runs", "widest"),
    [
        pytest.param((800, 200), (0.05, 0.3), 250, 100_000, 1, 1.25, id="long"),
        pytest.param((800, 200), (0.05, 0.3), 250, 500, 1, 4, id="short"),
        pytest.param((800, 200), (0.05, 0.3), 250, 4096, 10, 1.5, id="added up"),
        pytest.param((800, 200), (0.05, 0.3), 1, 30_000, 1, 1.25, id="memory unknown"),
        pytest.param((10_000, 20), (0, 0.9), 20, 20_000, 1, 2, id="rare"),
    ],
)
def test_errors_in_runs_are_covered(lengths, chances, memory, slots, runs, widest):
    random, truth = np.random.default_rng(1), np.average(chances, weights=lengths)

    def run():
        return counted(gilbert_errors(random, slots, lengths, chances), memory)

    counts = [sum((run() for _ in range(runs)), ErrorCount()) for _ in range(TRIALS)]
    assert coverage(counts, truth) >= LEAST_COVERAGE
    assert coverage([ErrorCount(each.slots, each.correct) for each in counts], truth) < 0.5
    needed = 2 * 1.96 * np.std([each.error_rate for each in counts])
    assert np.median([each.ci_high - each.ci_low for each in counts]) < widest * needed


@pytest.mark.slow
def test_bursty_traffic_is_covered():
    scenario = Scenario(traffic="bursty", active=12, burst_slots=50, quiet_slots=200, hold_slots=5)
    truth = simulate(scenario, slots=2_000_000, seed=TRIALS).error_rate
    runs = [simulate(scenario, slots=4000, threads=1, seed=seed) for seed in range(TRIALS)]
    assert coverage(runs, truth) >= LEAST_COVERAGE
    assert coverage([ErrorCount(run.slots, run.correct) for run in runs], truth) < 0.7


def test_the_course_is_short_and_the_same_for_any_chunks():
    wrong = np.random.default_rng(2).random(70_001) < 0.1
    whole, *cut = (counted(wrong, 5, pieces)._course for pieces in (1, 7, 3000))
    assert cut == [whole, whole]
    assert all(errors == wrong[:slots].sum() for slots, errors in whole.marks)
    total = sum([counted(wrong, 5)] * 300, ErrorCount())
    assert 64 <= len(total._course.marks) <= 128
    assert total._course.marks[-1] == (total.slots, total.errors)


@pytest.mark.parametrize("slots", [1, 2, 3, 9, 129])
def test_a_tiny_run_has_an_interval_no_narrower_than_wilsons(slots):
    for errors in {0, 1, slots // 2, slots}:
        count = counted(np.arange(slots) < errors, 1)
        low, high = stats.binomtest(errors, slots).proportion_ci(method="wilson")
        assert 0 <= count.error_ci_low <= low + 1e-12 and high - 1e-12 <= count.error_ci_high <= 1


def test_independent_slots_get_wilsons_interval():
    run = simulate(Scenario(traffic="poisson"), slots=3000)
    wilson = stats.binomtest(run.errors, 3000).proportion_ci(method="wilson")
    assert (run.error_ci_low, run.error_ci_high) == pytest.approx(wilson, rel=1e-12)
    assert run.effective_slots == 3000


@pytest.mark.parametrize(
    "fields", [{"traffic": "bursty"}, {"fading_correlation": 0.9}, {"rounding": "track"}]
)
def test_what_has_a_memory(fields):
    assert memory_of(Scenario(**fields)) >= 10


def test_a_users_block_may_have_a_memory():
    def outage(y):
        return y * (np.arange(len(y)) // 2000 % 2)

    run = simulate(slots=8000, channel=blocks.Function(outage), chunk=10**6)
    assert run.effective_slots < 100
    assert run.error_ci_low < 1 - theory.predict().success / 2 < run.error_ci_high
