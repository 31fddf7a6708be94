"""Captures with a channel for each antenna."""

import numpy as np
import pytest

from cptdsp import CptdspWarning, ParameterError, Tag
from cptdsp.cpt import FrameError, FrameReceiver, Scenario
from cptdsp.experiments import detect, record, simulate
from cptdsp.experiments.detection.chains import AlignedChain
from cptdsp.testing import check_block, run_block
from tests.experiments.detection import front_ends as fe

pytestmark = pytest.mark.slow

TWO = Scenario(scheme="a-cpt-s", active=12)


def each(*chains):
    """Return a fault that takes each channel through faults of its own."""

    def fault(x):
        channels = list(x.T)
        for index, chain in enumerate(chains):
            for step in chain:
                channels[index] = step(channels[index])
        return np.column_stack(channels)

    return fault


@pytest.mark.parametrize(("name", "format"), [("x", "cu8"), ("x.npy", None), ("x.wav", "ci16_le")])
@pytest.mark.filterwarnings("ignore:.*will read back as 4 real channels")
def test_a_waveform_of_two_antennas(tmp_path, name, format):
    activity = np.arange(1500) % 20
    options = {"samples_per_symbol": 2.5, "sample_rate": 48_000, "format": format}
    made = record(tmp_path / name, TWO, activity=activity, **options)
    result = detect(tmp_path / name, TWO, samples_per_symbol=2.5)
    assert result.samples == made.samples
    assert np.mean(result.k_hat == activity) > 0.995


def test_u_cpt_with_two_antennas(tmp_path):
    scenario = Scenario(scheme="u-cpt", antennas=2)
    record(tmp_path / "aligned", scenario, slots=1200)
    record(tmp_path / "framed", scenario, slots=1200, samples_per_symbol=2)
    aligned, framed = (detect(tmp_path / name).k_relaxed for name in ("aligned", "framed"))
    assert framed == pytest.approx(aligned, rel=0.05, abs=0.05)


def test_each_channel_has_its_own_faults():
    first = fe.tone(0, 0.001), fe.shift(0.02), fe.gain(1e3j, 5)
    second = (lambda x: np.roll(x, 21)), fe.echo(-20, 2), fe.shift(-0.01), fe.imbalance(1, 5)
    result, warned = fe.heard(fe.waveform(2000, TWO), each(first, second), scenario=TWO)
    assert (result.slots, fe.success(result, 12) > 99.5, warned) == (2000, True, [])
    a, b = result.reception.channels
    assert (round(a.gain_db), len(a.tones), a.echo_db, a.image_db) == (60, 1, None, None)
    assert (b.tones, round(b.echo_db), round(b.image_db)) == ((), -20, -23)


def test_trouble_in_one_channel():
    x = fe.waveform(2000, TWO)
    result, _ = fe.heard(x, each([], [fe.burst(20, 1100, 300)]), scenario=TWO)
    assert 100 <= result.invalid == result.reception.channels[1].slots_struck < 120
    assert "in channel 1, the reference" in fe.heard(x, each([], [fe.rapp(5)]), scenario=TWO)[1][-1]
    assert "wrong order" in fe.heard(x[:, ::-1], scenario=TWO)[1][-1]
    with pytest.raises(FrameError, match="not received in channel 1"):
        fe.heard(x * [1, 0], scenario=TWO)


def test_chunks_never_show_with_two_channels():
    assert len(check_block(FrameReceiver(TWO, fe.SPS), fe.waveform(2000, TWO)).data) == 2000 * 8


def test_aligned_symbols_with_a_channel_for_each_antenna(tmp_path):
    record(tmp_path / "flat.npy", TWO, slots=500)
    columns = np.load(tmp_path / "flat.npy").reshape(-1, 2, 4).swapaxes(1, 2).reshape(-1, 2)
    np.save(tmp_path / "columns.npy", columns)
    whole = detect(tmp_path / "columns.npy", TWO)
    assert whole.digest == simulate(TWO, slots=500).digest
    with pytest.warns(CptdspWarning, match="partial slot"):
        assert detect(tmp_path / "columns.npy", TWO, length=41).slots == 10
    cut = np.delete(columns, np.s_[41:47], axis=0)
    (k_hat, _), _ = run_block(AlignedChain(TWO, 1, 2), cut, tags=[Tag(41, "gap", 6)])
    assert np.array_equal(k_hat, np.delete(whole.k_hat, [10, 11]))


def test_what_holds_one_channel_is_refused(tmp_path):
    for place in tmp_path / "x.cf32", "-":
        with pytest.raises(ParameterError, match=r"2 channels.*\.sigmf-meta"):
            record(place, TWO, slots=10, samples_per_symbol=4)
    assert list(tmp_path.iterdir()) == []
    record(tmp_path / "x", TWO, slots=10, samples_per_symbol=4)
    with pytest.raises(ParameterError, match=r"needs 2 channels, and .* gives 1"):
        detect(tmp_path / "x", channel=0)
