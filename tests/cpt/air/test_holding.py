import numpy as np
import pytest
from scipy import stats

from cptdsp import Flowgraph, ParameterError, blocks, cpt

SLOTS = 100_000


def stays(count, who):
    """Return the length of each unbroken stay, and check that no slot has a device twice."""
    visits = np.sort(who.astype(np.int64) * (len(count) + 1) + np.repeat(range(len(count)), count))
    assert np.diff(visits).all()
    return np.diff(np.flatnonzero(np.r_[True, np.diff(visits) > 1, True]))


@pytest.mark.parametrize(("mean", "hold"), [(5, 1), (5, 1.5), (5, 20), (40, 4), (20, 300)])
def test_stays_on_bursty_traffic_are_nearly_geometric(mean, hold):
    count = cpt.BurstyActivity(mean, hold_slots=hold, seed=1)(SLOTS // (1 + (mean == 40) * 9))
    lengths = stays(count, cpt.HoldingSelector(1000, hold_slots=hold, seed=1)(count))
    assert lengths.mean() == pytest.approx(hold, rel=4 / np.sqrt(len(lengths)))
    for slots in np.ceil(np.array([0.2, 1, 3]) * hold):
        share = (1 - 1 / hold) ** slots
        assert abs(np.mean(lengths > slots) - share) < 2 / np.sqrt(len(lengths)) + 0.02


@pytest.mark.parametrize("count", [[1], [12], [5] * 50 + [8] * 50])
def test_the_mean_stay_holds_for_a_sequence_that_is_not_bursty(count):
    count = np.resize(count, SLOTS)
    lengths = stays(count, cpt.HoldingSelector(100, hold_slots=20, seed=1)(count))
    assert lengths.mean() == pytest.approx(20, rel=4 / np.sqrt(len(lengths)))


def test_every_device_wakes_as_often():
    who = cpt.HoldingSelector(50, hold_slots=1, seed=1)(np.resize([3, 0], 20_000))
    assert stats.chisquare(np.bincount(who, minlength=50)).pvalue > 1e-3


def test_a_full_cell_keeps_all_its_devices_and_takes_no_more():
    selector = cpt.HoldingSelector(4, hold_slots=2, seed=1)
    assert (np.sort(selector([4] * 50).reshape(-1, 4)) == np.arange(4)).all()
    with pytest.raises(ParameterError, match="more active devices"):
        selector([5])


@pytest.mark.parametrize("activity", [None, np.full(20_000, 5)], ids=["own", "given"])
def test_a_bursty_cell_keeps_its_devices_with_their_gains_and_fades(activity):
    scenario = cpt.Scenario(traffic="bursty", hold_slots=10, fading_correlation=0.9)
    graph, cell = Flowgraph(1), cpt.Cell(scenario, activity)
    taps = cell["count"], cell.air.selector, cell.air.fading
    sinks = [blocks.VectorSink() for _ in taps]
    for tap, sink, items in zip(taps, sinks, (20_000, 50_000, 50_000), strict=True):
        graph.connect(tap, blocks.Head(items), sink)
    graph.connect(cell["received"], blocks.Head(4), blocks.NullSink())
    graph.run()
    count, who, h = (sink.data for sink in sinks)
    slot = np.repeat(range(len(count)), count)[: len(who)]
    order = np.lexsort((slot, who))
    w = (h / np.sqrt(scenario.path_gains[who]))[order]
    stayed = (np.diff(who[order]) == 0) & (np.diff(slot[order]) == 1)
    assert stayed.mean() == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / len(who)))
    steps = abs(w[1:] - 0.9 * w[:-1])[stayed] ** 2
    assert steps.mean() == pytest.approx(1 - 0.9**2, abs=4 * stats.sem(steps))
