"""What the receiver mends, what it marks, and what it only warns of."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from cptdsp import cpt
from cptdsp.cli.detect import command
from cptdsp.experiments import detect, record, simulate
from cptdsp.testing import check_block
from tests.experiments.detection import front_ends as fe

pytestmark = pytest.mark.slow

SLOTS = 3000
# Over the same slots, a loss of one point has a standard error of about a third of one.
TOLERATED = 2
MARKER_RATE = 1 / 774


def cost(*faults, slots=SLOTS, **options):
    """Return the points that the faults cost, the reception, and the warnings."""
    x = fe.waveform(slots)
    result, warned = fe.heard(x, *faults, **options)
    assert result.slots == slots
    return fe.success(fe.heard(x)[0]) - fe.success(result), result.reception, warned


@pytest.mark.parametrize(
    ("level", "frequency"),
    [(0, f) for f in (0, 2e-4, MARKER_RATE, -0.004, 1 / 6, -1 / 3)]
    + [(-10, 0.02), (-17, MARKER_RATE), (-20, 0.25)],
)
def test_a_tone_is_found_and_taken_out(level, frequency):
    lost, seen, warned = cost(fe.tone(level, frequency), fe.shift(0.01))
    assert lost < TOLERATED and not warned
    [(place, dbm)] = seen.tones
    assert place == pytest.approx(frequency, abs=5e-5)
    assert dbm == pytest.approx(-110 + level, abs=1)


@pytest.mark.parametrize(
    "faults",
    [
        [fe.tone(0, 0.01), fe.tone(0, 1 / 6), fe.tone(0, -0.3)],
        [fe.tone(-3, 0.0005), fe.tone(-6, 0.0005 + MARKER_RATE)],
        [fe.tone(0, -0.001, drift=1e-3)],
        [fe.tone(0, 0.002, wander=0.2)],
        [fe.leak(10), fe.tone(0, MARKER_RATE)],
        [fe.leak(0, frequency=0.0007), fe.tone(0, 0.002)],
    ],
    ids=["three", "alike at the markers", "drift", "wander", "leak", "turning leak"],
)
def test_harder_tones(faults):
    lost, _, warned = cost(*faults)
    assert lost < TOLERATED and not warned


@pytest.mark.parametrize("frequency", [0, 0.0007])
def test_a_leak_in_the_downlinks_place_is_no_tone(frequency):
    lost, seen, warned = cost(fe.leak(10, frequency))
    assert (abs(lost) < 0.5, seen.frames_mended, warned) == (True, 0, [])


@pytest.mark.parametrize(("delay", "phase"), [(0.6, 3), (1, 0), (1.5, 1.6), (2, 3.1)])
def test_an_echo_is_undone(delay, phase):
    lost, seen, warned = cost(fe.echo(-20, delay, phase))
    assert lost < TOLERATED and not warned
    # Of an earlier echo, a part only moves the timing and the gain.
    assert seen.echo_db == pytest.approx(-20, abs=1 if delay == 2 else 8)
    assert seen.tones == ()


@pytest.mark.parametrize(("offset", "error"), [(0, 0), (0, 1e-4), (0, -0.07), (0.3, 0.01)])
def test_iq_imbalance_is_undone(offset, error):
    faults = fe.gain(np.exp(0.6j)), fe.shift(offset + error), fe.imbalance(1, 5)
    lost, seen, warned = cost(*faults, offset=offset)
    assert lost < TOLERATED and not warned
    skew = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    assert seen.image_db == pytest.approx(20 * np.log10(abs((1 - skew) / (1 + skew))), abs=1.5)


def test_a_transmitters_iq_imbalance_is_undone():
    lost, seen, warned = cost(fe.imbalance(1, 5), fe.shift(0.03))
    assert (lost < TOLERATED, round(seen.image_db), warned) == (True, -23, [])


def all_at_once(offset=0.0):
    tones = fe.tone(0, 0.0007), fe.tone(-3, 1 / 6)
    return (
        fe.echo(-20, 1.5, 1),
        *tones,
        fe.shift(offset + 0.02),
        fe.imbalance(1, 5),
        fe.gain(1e4, 9),
    )


@pytest.mark.parametrize(("slots", "offset"), [(1000, 0), (SLOTS, 0.25), (SLOTS, -1.2)])
def test_all_faults_at_once(slots, offset):
    lost, _, warned = cost(*all_at_once(offset), slots=slots, offset=offset)
    assert lost < TOLERATED and not warned


def test_chunks_never_show_in_what_is_mended():
    x = fe.waveform(1000)
    for fault in *all_at_once(), fe.burst(100, 3000, 100):
        x = fault(x)
    symbols = check_block(cpt.FrameReceiver(fe.SCENARIO, fe.SPS), x).data
    assert 0 < np.isnan(symbols).mean() < 0.03


def test_a_faint_tone_that_begins_after_many_clean_frames():
    x = fe.waveform(50_000)
    late = np.where(np.arange(len(x)) > fe.SPS * 41 * fe.FRAME, fe.tone(-14, 0.003)(x), x)
    assert fe.heard(late)[0].reception.frames_mended == 9


@pytest.mark.parametrize(("sps", "offset"), [(32, 13.34), (32, -15.2), (200.5, 83)])
def test_a_signal_anywhere_in_a_wide_capture(tmp_path, sps, offset):
    record(path := tmp_path / "x.cf32", slots=2000, samples_per_symbol=sps)
    x = np.fromfile(path, np.complex64)
    x *= np.exp(2j * np.pi * (offset + 0.01) / sps * np.arange(len(x)))
    x.tofile(path)
    result = detect(path, sample_rate=sps, symbol_rate=1, signal_offset=offset)
    assert result.reception.frames_found == 2
    assert fe.success(result) == pytest.approx(100 * simulate(slots=2000).success, abs=1)


@pytest.mark.parametrize(
    ("level", "length", "frequency"),
    [(20, 500, None), (0, 100, None), (40, 2000, 0.1), (5, 500, 0)],
)
def test_a_foreign_burst_makes_just_its_slots_invalid(level, length, frequency):
    x = fe.waveform(SLOTS)
    result, [warning] = fe.heard(x, fe.burst(level, 1100, length, frequency))
    slot = result.slot % 1000
    symbol = 232 + 6 * slot + 24 * (slot // 125) + 4
    inside = np.minimum(symbol - 1100, 1100 + length - symbol)
    assert np.all(result.k_hat[inside > 6] == -1)
    assert np.mean(result.k_hat[inside < -60] != fe.heard(x)[0].k_hat[inside < -60]) < 0.01
    assert result.invalid == result.reception.slots_struck == np.sum(result.k_hat == -1)
    assert "another source" in warning and f"{result.invalid:,} of" in warning


def test_a_burst_in_the_gap_costs_nothing():
    lost, seen, warned = cost(fe.burst(30, 145, 70, 0))
    assert (lost < 0.5, warned) == (True, [])
    assert seen.noise_dbm == pytest.approx(-120, abs=0.5)


def test_a_fade_over_a_marker_is_not_passed_off_as_a_burst():
    x = fe.waveform(SLOTS).copy()
    faded = slice(fe.SPS * (fe.FRAME + 900), fe.SPS * (fe.FRAME + 1100))
    x[faded] = fe.noise(-10)(0 * x[faded])
    assert fe.heard(x)[0].reception.losses == {"a reference burst is missing or garbled": 1}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (fe.rapp(6), "dB of compression"),
        (fe.saleh(12), "dB of compression"),
        (fe.phase_noise(6, 0.2), "° of phase noise"),
        (fe.echo(-15, 12), "echo of -15 dB comes too late"),
        (fe.low_pass(0.38, 4), "narrow filter"),
        (fe.noise(-10), "dB above the scenario's"),
        (fe.ripple(0.07, 774), "an unsteady gain"),
        (fe.gain_step(1.1, 1850, 600), "for stretches"),
    ],
)
def test_what_cannot_be_mended_is_named(fault, cause):
    assert cause in fe.heard(fe.waveform(SLOTS), fault)[1][-1]


def test_devices_that_miss_their_pilot_are_no_burst():
    ideal = cpt.Scenario(active=30, noise_dbm=-140)
    x = fe.waveform(SLOTS, real := ideal.replace(timing_offset=0.1))
    assert fe.heard(x, scenario=ideal)[0].invalid == 0
    assert fe.heard(x, fe.burst(20, 1100, 300), scenario=real)[0].invalid > 3 * 50


def test_another_pilot_is_named():
    x = fe.waveform(SLOTS, cpt.Scenario(pilot="zadoff-chu"))
    [warning] = fe.heard(x)[1]
    assert "check --pilot" in warning


def test_the_command_says_what_it_mended(tmp_path):
    x = fe.waveform(SLOTS)
    for fault in fe.echo(-20, 2), fe.tone(-5, 0.1), fe.imbalance(1, 5):
        x = fault(x)
    x.astype(np.complex64).tofile(tmp_path / "x.cf32")
    arguments = [str(tmp_path / "x.cf32"), "--sps", "4"]
    text = CliRunner().invoke(command, arguments).stdout
    assert all(words in text for words in ("at +10.00 %", "echoes of", "IQ image", "cos 2πk"))
    data = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)
    assert data["tones"] == [pytest.approx({"frequency": 0.1, "power_dbm": -115}, rel=0.005)]
    assert (data["frames_mended"], round(data["echo_db"]), data["compression_db"]) == (3, -20, None)
    assert data["lattice"] == pytest.approx(data["lattice_predicted"], abs=0.06)


@pytest.mark.parametrize("format", ["cf32", "cu8"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"active": 0, "noise_dbm": -160},
        {"active": 50, "pilot": "zadoff-chu"},
        {"active": 30, "noise_dbm": -160},
        {"traffic": "poisson", "noise_dbm": -105},
        {"scheme": "a-cpt-f", "active": 1},
        {"scheme": "a-cpt-s", "traffic": "poisson", "noise_dbm": -150},
        {"scheme": "u-cpt", "active": 50, "noise_dbm": -150},
    ],
    ids=str,
)
def test_a_clean_capture_is_left_alone(tmp_path, settings, format):
    scenario = cpt.Scenario(**settings)
    record(tmp_path / "x", scenario, slots=4010, samples_per_symbol=2.7, format=format)
    seen = detect(tmp_path / "x").reception  # Any warning is an error here.
    assert (seen.frames_found, seen.frames_mended, seen.slots_struck) == (5, 0, 0)
    assert (seen.compression_db, seen.phase_noise_deg, seen.late_echo_db) == (None, None, None)
