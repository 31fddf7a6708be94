import functools

import numpy as np
import pytest

from cptdsp import BlockError, Flowgraph, ParameterError, blocks, cpt
from cptdsp.experiments import simulate

pytestmark = pytest.mark.slow

BURSTY = cpt.Scenario(traffic="bursty", burst_slots=50, quiet_slots=100)


def wire(cell, *makers):
    graph = Flowgraph(1)
    sinks = {port.name: blocks.VectorSink() for port in cell.outputs}
    for name, sink in sinks.items():
        graph.connect(cell[name], *(make() for make in makers), sink)
    return graph, sinks


def run(cell, slots=None, *, place=False, **options):
    graph, sinks = wire(cell, *[lambda: blocks.Head(slots)] * bool(slots))
    if place:
        graph.place("radio", cell)
    graph.run(**options)
    return {name: sink.data for name, sink in sinks.items()}


def assert_same(given, expected):
    for name, stream in expected.items():
        assert np.array_equal(given[name], stream), name


@functools.cache
def short_run():
    return run(cpt.RetunedCell(BURSTY, epoch_slots=50, seed=2), 1020)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"chunk": 1, "threads": 1}, marks=pytest.mark.slow),
        {"chunk": 7, "threads": 4},
        {"chunk": 10**6},
        {"place": True},
    ],
)
def test_same_seed_same_bits(options):
    assert len(np.unique(short_run()["xi"])) > 1
    assert_same(run(cpt.RetunedCell(BURSTY, epoch_slots=50, seed=2), 1020, **options), short_run())


def test_a_second_run_starts_afresh():
    cell = cpt.RetunedCell(BURSTY, epoch_slots=50, seed=2)
    run(cell, 1020)
    assert_same(run(cell, 1020), short_run())


def test_each_epoch_is_that_of_a_plain_cell_with_its_xi():
    streams = short_run()
    assert not (np.flatnonzero(np.diff(streams["xi"], prepend=np.float32(0.01))) % 50).any()
    for xi in np.unique(streams["xi"]):
        scenario, then = BURSTY.replace(xi=float(f"{xi:g}")), streams["xi"] == xi
        graph, sink = Flowgraph(2), blocks.VectorSink()
        cell, coordinator = cpt.Cell(scenario, streams["count"]), cpt.Coordinator(scenario)
        graph.connect(cell, coordinator["k_relaxed"], sink)
        graph.connect(coordinator, blocks.NullSink())
        graph.run()
        assert np.array_equal(sink.data[then], streams["k_relaxed"][then])


def test_it_moves_to_a_better_xi_without_spending_more_and_stays_calibrated():
    scenario, slots = cpt.Scenario(traffic="bursty", active=12, rounding="track"), 60_000
    streams = run(cpt.RetunedCell(scenario, epoch_slots=256, seed=3), slots)
    fixed, right = simulate(scenario, slots=slots, seed=3), streams["k_hat"] == streams["count"]
    assert right.mean() > fixed.success + 0.02
    assert streams["energy"].mean() == pytest.approx(fixed.energy_per_slot, rel=0.04)
    error = np.sqrt(right.var() / slots)
    assert right.mean() == pytest.approx(streams["probability"].mean(), abs=4 * error)
    busy = streams["count"] > 25
    assert np.median(streams["xi"][busy]) < np.median(streams["xi"][~busy])


@pytest.mark.parametrize("slots", [1, 15, 16, 17, 48, 53])
@pytest.mark.parametrize("chunk", [5, None])
def test_no_slot_of_a_finite_run_is_lost(slots, chunk):
    count = np.arange(slots) % 9
    streams = run(cpt.RetunedCell(cpt.Scenario(), count, epoch_slots=16), chunk=chunk)
    assert np.array_equal(streams["count"], count) and len(streams["k_hat"]) == slots


def test_an_endless_run_can_be_stopped():
    graph, sinks = wire(cpt.RetunedCell(BURSTY))
    graph.start()
    while not len(sinks["k_hat"].data):
        graph.wait(0.01)
    graph.stop()
    assert graph.wait(60)
    assert len({len(sink.data) for sink in sinks.values()}) == 1


def test_a_failure_downstream_does_not_leave_the_gate_waiting():
    cell = cpt.RetunedCell(BURSTY)
    graph, _ = wire(cell)
    graph.connect(cell["k_hat"], blocks.Probe(lambda slots: 1 / (slots < 200)))
    with pytest.raises(BlockError, match="ZeroDivisionError"):
        graph.run()


def test_bad_settings_are_refused():
    with pytest.raises(ParameterError, match="only a-cpt-d"):
        cpt.RetunedCell(cpt.Scenario(scheme="u-cpt"))
    with pytest.raises(ParameterError, match="epoch_slots"):
        cpt.RetunedCell(BURSTY, epoch_slots=0)
