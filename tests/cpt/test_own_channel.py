import numpy as np
import pytest

from cptdsp import HierarchicalBlock, ParameterError, blocks, cpt
from cptdsp.cpt import Cell, Scenario

COUNTS = [3, 0, 5, 1] * 10


def received(scenario, channel=None):
    symbols = len(COUNTS) * scenario.model.received_symbols
    return Cell(scenario, COUNTS, channel=channel, seed=1)(symbols)[0]


def wrapped(block):
    outer = HierarchicalBlock()
    outer.connect(outer["in"], block, outer["out"])
    return outer


def test_our_own_fading_handed_in_gives_the_same_bits():
    assert np.array_equal(received(Scenario(), cpt.RayleighFading()), received(Scenario()))


def test_fading_may_ask_for_the_count_and_the_device():
    drifting = cpt.CorrelatedFading(0.9, devices=20, phase_drifts=True)
    expected = received(Scenario(devices=20, fading_correlation=0.9))
    assert np.array_equal(received(Scenario(devices=20), drifting), expected)


def test_a_block_on_samples_acts_on_all_that_arrives():
    widening = blocks.Function(lambda y: y.astype(complex) * 2j)
    assert np.array_equal(received(Scenario(), widening), 2j * received(Scenario()))


@pytest.mark.parametrize(("scheme", "antennas", "turn"), [("a-cpt-f", 1, 1), ("u-cpt", 2, 1j)])
def test_fading_holds_in_both_directions_and_at_each_antenna(scheme, antennas, turn):
    """With h = j√β all devices arrive alike, and a downlink lets them undo the turn."""
    scenario = Scenario(scheme=scheme, antennas=antennas, noise_dbm=-200)
    still = blocks.Function(lambda gain: 1j * np.sqrt(gain), inputs=["path_gain"])
    sums = received(scenario, still).reshape(len(COUNTS), -1).sum(axis=1)
    np.testing.assert_allclose(sums / abs(sums[3]) / turn, COUNTS, atol=0.02)


def test_fading_is_known_by_its_type_inside_a_hierarchical_block():
    inside, plain = wrapped(cpt.RayleighFading(seed=4)), cpt.RayleighFading(seed=4)
    assert np.array_equal(received(Scenario(), inside), received(Scenario(), plain))


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        (np.conj, "blocks.Function"),
        (cpt.RayleighFading, r"RayleighFading\(...\)"),
        (blocks.NoiseSource(), "has no input"),
        (blocks.NullSink(), "has 0 outputs"),
        (blocks.Add(), "has the inputs a, b"),
        (blocks.Magnitude(), "gives float32"),
        (wrapped(blocks.Repeat(2)), "gives 2 complex64 for each sample"),
        (cpt.RicianFading(1, antennas=3), "one h for each antenna"),
        (cpt.NearestRounding(), "gives int32"),
    ],
)
def test_any_other_block_is_refused(channel, words):
    with pytest.raises(ParameterError, match=words):
        cpt.Air(Scenario(), channel=channel)


def test_a_setting_that_the_block_would_override_is_refused():
    with pytest.raises(ParameterError, match="fading_correlation has no effect"):
        cpt.Air(Scenario(fading_correlation=0.5), channel=cpt.RayleighFading())
