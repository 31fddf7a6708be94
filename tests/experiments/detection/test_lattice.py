"""How well the estimates sit on whole numbers, beside what the scenario predicts."""

import numpy as np
import pytest

from cptdsp import CptdspWarning, Flowgraph, blocks
from cptdsp.cpt import Scenario
from cptdsp.cpt.coordinator.lattice import LatticeMeter, lattice_phasor
from cptdsp.experiments import detect, record

SLOTS = 20_000
# Four standard errors of the difference, where the forecast is as uncertain as the capture.
TOLERATED = 4 * np.sqrt(1 / SLOTS)


def detected(tmp_path, scenario, slots=SLOTS, gain=1, **options):
    record(path := tmp_path / "x.npy", scenario, slots=slots, overwrite=True, **options)
    np.save(path, np.load(path) * np.complex64(gain))
    return detect(path, scenario)


def test_the_phasor_of_gaussian_clusters():
    random = np.random.default_rng(1)
    estimates = 0.9 * (random.poisson(5, 100_000) + random.normal(0.1, 0.2, 100_000))
    estimates[:9] = np.nan
    expected = np.exp(-2 * np.pi**2 * 0.2**2 + 0.2j * np.pi)
    assert lattice_phasor(estimates, 0.9) == pytest.approx(expected, abs=0.01)
    assert lattice_phasor([np.inf]) == 0


def test_the_meter_is_the_same_for_any_chunk_and_thins_a_long_stream():
    estimates = np.random.default_rng(1).normal(2.1, 0.2, 2_400_000).astype(np.float32)
    estimates[::1001] = np.nan
    meters = [LatticeMeter(2), LatticeMeter(2)]
    for meter, chunk in zip(meters, (77_777, 1 << 20), strict=True):
        graph = Flowgraph()
        graph.connect(blocks.VectorSource(estimates), meter)
        graph.run(chunk=chunk)
    assert (
        meters[0].phasor == meters[1].phasor == pytest.approx(lattice_phasor(estimates), abs=2e-3)
    )
    assert np.array_equal(meters[0].counts, meters[1].counts)
    assert meters[0].counts.argmax() == 4 and meters[0].counts.sum() < 1_100_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"active": 50},
        {"traffic": "poisson", "noise_dbm": -130},
        {"scheme": "a-cpt-f", "active": 1},
        {"scheme": "a-cpt-f", "active": 1, "traffic": "poisson"},
        {"noise_dbm": -135, "common_gain_db": -1, "shadowing_db": 8},
        {"noise_dbm": -135, "phase_error_deg": 15},
    ],
    ids=str,
)
def test_the_figure_is_as_predicted(tmp_path, settings):
    result = detected(tmp_path, Scenario(**settings))
    assert result.lattice == pytest.approx(np.cos(2 * np.pi * result.k_relaxed).mean(), abs=1e-3)
    assert result.lattice == pytest.approx(result.lattice_predicted, abs=TOLERATED)


@pytest.mark.slow
def test_each_antenna_counts_for_itself(tmp_path):
    result = detected(tmp_path, Scenario(scheme="a-cpt-s", active=30))
    assert result.lattice == pytest.approx(result.lattice_predicted, abs=TOLERATED)
    # The sum has the errors of both.
    assert np.cos(2 * np.pi * result.k_relaxed).mean() == pytest.approx(result.lattice**2, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "gain"),
    [({}, 1.04), ({}, np.exp(0.3j)), ({"active": 50}, 0.89), ({"scheme": "a-cpt-s"}, 0.89)],
)
def test_a_wrong_gain_is_warned_of(tmp_path, settings, gain):
    with pytest.warns(CptdspWarning, match="cos 2πk.*right gain and phase"):
        detected(tmp_path, Scenario(**settings), 2000, gain)


@pytest.mark.slow
def test_no_lattice_and_few_slots_raise_no_alarm(tmp_path):
    assert (
        detected(tmp_path, Scenario(scheme="u-cpt", active=0), gain=1.2).lattice_predicted is None
    )
    figures = [detected(tmp_path, Scenario(), 4, seed=seed).lattice for seed in range(12)]
    assert min(figures) < 0.1
