import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, blocks, cpt
from cptdsp.cpt import Scenario
from cptdsp.cpt.settings.fields import cross_gains
from cptdsp.experiments import simulate

NEAR = Scenario(neighbor_distance_m=1000)


def heard(scenario, activity, **more):
    symbols = len(activity) * scenario.model.received_symbols
    return cpt.Cell(scenario, activity, seed=1, **more)(symbols)[0]


@pytest.mark.parametrize(
    ("sends", "successes"),
    [
        ("same-pilots", (0.49, 0.18)),
        ("same-uplink", (0.63, 0.24)),
        ("data", (0.76, 0.38)),
        ("other-pilots", (0.92, 0.62)),
    ],
)
def test_it_costs_what_an_independent_model_found(sends, successes):
    for active, success in zip((5, 30), successes, strict=True):
        run = simulate(NEAR.replace(active=active, neighbor_sends=sends), slots=40_000)
        assert run.success == pytest.approx(success, abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {"pilot": "zadoff-chu", "traffic": "bursty"},
        {"scheme": "u-cpt", "antennas": 3},
        {"scheme": "a-cpt-s", "n1": 4},
    ],
)
@pytest.mark.slow
def test_other_pilots_leave_each_estimate_as_it_was(settings):
    alone, count = Scenario(**settings), np.arange(500) % 9
    beside = alone.replace(neighbor_distance_m=1000, neighbor_sends="other-pilots")
    quiet, busy = heard(alone, count), heard(beside, count)
    assert np.std(busy - quiet) > 0.2 * np.sqrt(alone.rx_power)
    estimates = [cpt.Coordinator(alone)(each)[1] for each in (quiet, busy)]
    np.testing.assert_allclose(*estimates, atol=1e-3)


@pytest.mark.parametrize("sends", ["same-pilots", "data"])
def test_its_power_is_that_of_random_drops(sends):
    random = np.random.default_rng(1)
    places = np.sqrt(random.uniform(25**2, 500**2, 10**6)) * np.exp(
        2j * np.pi * random.random(10**6)
    )
    expected = 5 * np.mean((abs(places) / abs(places - 1200)) ** 3.76)
    scenario = Scenario(
        scheme="u-cpt", neighbor_distance_m=1200, neighbor_sends=sends, noise_dbm=-200
    )
    power = np.mean(abs(heard(scenario, np.zeros(50_000))) ** 2) / scenario.rx_power
    assert power == pytest.approx(expected, rel=0.03)


def test_listed_gains_stand_for_distances_and_the_cross_paths_have_their_own_shadowing():
    listed = NEAR.replace(path_gains_db=10 * np.log10(NEAR.path_gains))
    np.testing.assert_allclose(cross_gains(listed), cross_gains(NEAR), rtol=1e-9)
    shaded = NEAR.replace(shadowing_db=8)
    across = 10 * np.log10(cross_gains(shaded) / cross_gains(NEAR))
    assert across.std() == pytest.approx(8, rel=0.01)
    assert abs(np.corrcoef(across, np.log(shaded.path_gains / NEAR.path_gains))[0, 1]) < 0.11


@pytest.mark.slow
def test_same_seed_same_bits_with_everything_at_once():
    scenario = NEAR.replace(
        scheme="a-cpt-s",
        traffic="bursty",
        fading_correlation=0.9,
        hardware="per-device",
        phase_error_deg=10,
        shadowing_db=4,
        common_gain_db=-1,
        peak_power_dbm=20,
    )
    ways = [{}, {"chunk": 7, "threads": 3}, {"processes": 3}]
    runs = [simulate(scenario, slots=3000, **each) for each in ways]
    assert len({(run.digest, run.mean, run.slots) for run in runs}) == 1


@pytest.mark.slow
def test_an_own_channel_acts_on_the_neighbour_too_and_its_energy_is_not_ours():
    count = np.zeros(100)
    doubled = heard(NEAR, count, channel=blocks.MultiplyConstant(2))
    assert np.array_equal(doubled, 2 * heard(NEAR, count))
    assert simulate(NEAR, activity=count).energy_per_slot == 0


@pytest.mark.usefixtures("own_schemes")
def test_its_devices_follow_a_users_scheme():
    class Numbered(cpt.Scheme):
        name, coherent, knows_number, slope = "numbered", False, True, 1.0

        def wire_device(self, device):
            signatures = np.tile([1, 1j, 1, -1], (self.scenario.devices, 1))
            device.connect(device["device"], cpt.SignatureMapper(signatures), device["uplink"])

    graph, sink = Flowgraph(1), blocks.VectorSink()
    cell = cpt.Cell(NEAR.replace(scheme="numbered", n1=0, noise_dbm=-200), [0] * 20)
    graph.connect(cell["received"], sink)
    graph.connect(cell["count"], blocks.NullSink())
    graph.run()
    bursts = sink.data.reshape(20, 4)
    np.testing.assert_allclose(bursts / bursts[:, :1], [[1, 1j, 1, -1]] * 20, atol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"neighbor_distance_m": None}, "set neighbor_distance_m"),
        ({"n1": 1}, "at least 2 symbols"),
        ({"scheme": "a-cpt-s"}, "at least 4 symbols"),
        ({"pilot": [1, 2, 1, 2]}, "same magnitude"),
    ],
)
def test_pilots_that_cannot_be_orthogonal_are_refused(settings, message):
    with pytest.raises(ParameterError, match=message):
        NEAR.replace(neighbor_sends="other-pilots", **settings)


@pytest.mark.slow
def test_so_is_a_scheme_that_takes_up_every_pilot():
    with pytest.raises(ParameterError, match="no orthogonal pilots"):
        cpt.Cell(NEAR.replace(scheme="u-cpt-o", neighbor_sends="other-pilots"))
