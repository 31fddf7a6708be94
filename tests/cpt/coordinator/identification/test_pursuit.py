import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, blocks, cpt
from cptdsp.testing import check_block

pytestmark = pytest.mark.slow

SYMBOLS = 24
NOISE = 1e-12


def gaussian(random, *shape):
    return random.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def textbook_pursuit(signatures, y, stop, limit):
    columns, found, residual = (signatures / np.linalg.norm(signatures, axis=1)[:, None]).T, [], y
    while len(found) < len(y):
        matches = abs(residual @ columns.conj()) ** 2
        power = np.sum(abs(residual) ** 2) / (len(y) - len(found))
        if {"count": -len(found), "residual": power, "correlation": matches.max()}[stop] <= limit:
            break
        found.append(matches.argmax())
        residual = y - columns[:, found] @ np.linalg.lstsq(columns[:, found], y, rcond=None)[0]
    return found + [-1] * (len(y) - len(found))


@pytest.mark.parametrize("devices", [7, 100, 2100])
@pytest.mark.parametrize(
    ("stop", "threshold"), [("count", None), ("residual", 1.3 * NOISE), ("correlation", 9 * NOISE)]
)
def test_it_finds_what_least_squares_does(devices, stop, threshold):
    random = np.random.default_rng(1)
    signatures, count = gaussian(random, devices, SYMBOLS), random.integers(6, size=60)
    y = np.array([gaussian(random, k) @ random.permutation(signatures)[:k] for k in count])
    y = NOISE**0.5 * (3 * y + gaussian(random, *y.shape))
    if devices < SYMBOLS and stop == "residual":
        threshold *= 2  # So that the textbook version does not run out of devices.
    pursuit = cpt.OrthogonalMatchingPursuit(signatures, stop=stop, threshold=threshold)
    found = check_block(pursuit, y.ravel(), *[count] * (stop == "count")).data
    for slot, k in enumerate(count):
        assert found[slot].tolist() == textbook_pursuit(signatures, y[slot], stop, threshold or -k)


def test_odd_slots_find_nobody_or_each_device_once():
    signatures = [[1, 1, 1], [1, -1, 1], [2, 2, 2]]
    y = [[np.nan, 1, 1], [np.inf, 1, 1], [0, 0, 0], [1, 1, 1], [5, 1, 2]]
    found = cpt.OrthogonalMatchingPursuit(signatures)(np.ravel(y), [1, 1, 2, -1, 99])
    assert (found[:4] == -1).all()
    assert found[4].tolist() in ([0, 1, -1], [2, 1, -1])


def test_after_cpt_it_names_the_very_devices_that_were_counted():
    scenario = cpt.Scenario(devices=200, rx_power_dbm=-70, xi=1e-6, dl_power_dbm=60)
    signatures = gaussian(np.random.default_rng(2), 200, 64)
    count = cpt.PoissonActivity(3, seed=1)(300)
    graph, found, active = Flowgraph(1), blocks.VectorSink(), blocks.VectorSink()
    cell, coordinator = cpt.Cell(scenario, count), cpt.Coordinator(scenario)
    power = cpt.StatisticalPowerControl(64, rx_power=scenario.rx_power)
    channel, pursuit = cpt.UplinkChannel(64), cpt.OrthogonalMatchingPursuit(signatures)
    graph.connect(cell.air.selector, cpt.SignatureMapper(signatures), power, channel)
    graph.connect(cell.air.selector, cpt.PathGain(scenario.path_gains), power["path_gain"])
    graph.connect(cell.air.fading, channel["h"])
    graph.connect(cell["count"], channel["count"])
    graph.connect(channel, blocks.AWGN(scenario.noise_power), pursuit, found)
    graph.connect(cell["received"], coordinator, pursuit["count"])
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    graph.connect(cell.air.selector, active)
    graph.run()
    truth = np.split(active.data, np.cumsum(count)[:-1])
    assert [set(row[row >= 0]) for row in found.data] == [set(devices) for devices in truth]


@pytest.mark.parametrize(
    ("signatures", "message"),
    [
        ([1, 2], "a row of symbols"),
        ([[1, 2], [1]], "one length"),
        ([["a"]], "table of numbers"),
        ([[1, 1], [0, 0]], "device 1's"),
        ([[np.nan, 1]], "device 0's"),
        (np.broadcast_to(1, (10**7, 100)), "in all"),
    ],
)
def test_bad_signatures_are_refused(signatures, message):
    for block in (cpt.SignatureMapper, cpt.OrthogonalMatchingPursuit):
        with pytest.raises(ParameterError, match=message):
            block(signatures)


@pytest.mark.parametrize("options", [{"threshold": 1}, {"stop": "residual"}, {"stop": "residue"}])
def test_a_rule_and_its_threshold_must_agree(options):
    with pytest.raises(ParameterError, match="residual"):
        cpt.OrthogonalMatchingPursuit([[1]], **options)


@pytest.mark.parametrize("device", [-1, 2])
def test_an_unknown_device_is_refused(device):
    with pytest.raises(ParameterError, match="outside the table"):
        cpt.SignatureMapper([[1], [1j]])([device])
