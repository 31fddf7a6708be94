import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st

from cptdsp import Tag, cpt
from cptdsp.testing import check_block, run_block

SCENARIO = cpt.Scenario()
FRAME, LEAD = 6528, 8  # Symbols in a full frame, and before the first.
# The receiver's own error over the noise, in one frame. A tenth would cost about 0.7 point.
TOLERATED = 0.03


@functools.cache
def sent(sps, slots=4000, scenario=SCENARIO):
    """Return the symbols, a row for each slot, and their waveform."""
    uplink = scenario.model.uplink_symbols
    symbols = cpt.Cell(scenario, seed=1)(slots * uplink)[0]
    waveform = run_block(cpt.FrameTransmitter(scenario, sps), symbols).data
    return symbols.reshape(slots, uplink), waveform


def radio(waveform, cycles_a_sample=0.0, dc=0.1 - 0.05j):
    """Turn, amplify by 92 dB, add DC and round to 8 bits."""
    turned = waveform * np.exp(2j * np.pi * cycles_a_sample * np.arange(len(waveform)) + 2j)
    return np.round(128 * (10 ** (92 / 20) * turned + dc)) / 128


def receive(x, sps, truth, scenario=SCENARIO, **options):
    """Return each frame's error over the noise, by its number, and the receiver's account."""
    receiver = cpt.FrameReceiver(scenario, sps, **options)
    symbols, tags = run_block(receiver, x)
    firsts = [tag for tag in tags if tag.key == "slot"]
    numbers = [tag.value["number"] for tag in tags if tag.key == "frame"]
    frames = np.split(symbols, [tag.offset for tag in firsts])[1:]
    errors = {
        number: np.mean(abs(got - truth[first.value :].ravel()[: len(got)]) ** 2)
        / scenario.noise_power
        for number, first, got in zip(numbers, firsts, frames, strict=True)
    }
    return errors, receiver.reception


def assert_right(errors, frames, tolerated=TOLERATED):
    assert list(errors) == list(frames)
    assert max(errors.values()) < tolerated


@pytest.mark.parametrize(
    ("sps", "offset", "ppm"),
    [
        (2, 0.05, 50),
        (2, 0, 0),
        (2.4, -0.05, -50),
        (4, 0.08, 500),
        (7.77, -0.08, -500),
        (40, 1e-4, 9),
    ],
)
def test_symbols_and_offsets_are_recovered(sps, offset, ppm):
    true_sps = sps * (1 + ppm * 1e-6)
    truth, waveform = sent(true_sps)
    errors, seen = receive(radio(waveform, offset / true_sps), sps, truth)
    assert_right(errors, range(4))
    assert (seen.frames_found, seen.frames_lost, seen.slots_lost) == (4, 0, 0)
    assert seen.carrier_offset == pytest.approx(offset, abs=1e-6)
    assert seen.clock_error_ppm == pytest.approx(ppm, abs=2)
    assert seen.gain_db == pytest.approx(92, abs=0.06)
    assert seen.dc == pytest.approx(0.1 - 0.05j, abs=0.005)
    assert seen.noise_dbm == pytest.approx(-120, abs=0.8)
    assert seen.reference_dbm == -99
    assert seen.clipped < 2e-4
    assert seen.reference_mer_db == pytest.approx(21, abs=0.5)


@pytest.mark.parametrize("slots", [1, 7, 999, 1000, 1001])
def test_the_last_frame_holds_the_slots_that_are_left(slots):
    truth, waveform = sent(2, slots)
    receiver = cpt.FrameReceiver(SCENARIO, 2)
    symbols = run_block(receiver, np.pad(radio(waveform, 0.02, 0), (0, 40_000))).data
    assert symbols == pytest.approx(truth.ravel(), abs=0.4 * SCENARIO.noise_power**0.5)
    assert receiver.reception.frames_lost == 0


@pytest.mark.parametrize(
    ("settings", "slots", "frames"),
    [
        ({"scheme": "u-cpt", "n1": 0, "n2": 1}, 7000, 2),
        ({"n1": 48, "n2": 2000, "pilot": "zadoff-chu"}, 20, 3),
        ({"active": 0}, 2000, 2),
    ],
)
def test_other_slots(settings, slots, frames):
    scenario = cpt.Scenario(**settings)
    truth, waveform = sent(2, slots, scenario)
    assert_right(receive(radio(waveform, 0.02), 2, truth, scenario)[0], range(frames))


@pytest.mark.parametrize(("gain", "dc"), [(1e-9, 0), (1e15j, 0), (1, 1e-3)])
def test_gain_and_dc_of_any_size(gain, dc):
    truth, waveform = sent(4)
    assert_right(receive(gain * waveform + dc, 4, truth)[0], range(4))


def test_a_signal_to_one_side_of_the_centre():
    truth, waveform = sent(4)
    errors, seen = receive(radio(waveform, -1.04 / 4), 4, truth, signal_offset=-1)
    assert_right(errors, range(4))
    assert seen.carrier_offset == pytest.approx(-1.04, abs=1e-6)


def test_drifting_gain_and_carrier_are_followed():
    truth, waveform = sent(4)
    time = np.arange(len(waveform)) / 4
    drifting = waveform * (1 + 0.2 * np.sin(time / 5000)) * np.exp(1j * np.pi * 2e-8 * time**2)
    assert_right(receive(radio(drifting), 4, truth)[0], range(4), tolerated=0.06)


@pytest.mark.parametrize("jump", [1.4, np.exp(1j)])
def test_a_jump_in_gain_or_phase_costs_its_frame(jump):
    truth, waveform = sent(4)
    jumping = waveform * np.where(np.arange(len(waveform)) < 4 * 9000, 1, jump)
    errors, seen = receive(radio(jumping), 4, truth)
    assert_right(errors, [0, 2, 3])
    assert seen.losses == {"the gain or phase jumps": 1}


@pytest.mark.parametrize(
    ("start", "stop", "frames", "lost"),
    [
        (LEAD, LEAD + 4 * FRAME - 32, [0, 1, 2, 3], 0),
        (3000, None, [1, 2, 3], 1),
        (FRAME + 100, 3 * FRAME + 100, [2], 2),
        (2 * FRAME - 10, 4 * FRAME - 500, [2], 1),
    ],
)
def test_a_capture_may_start_and_end_anywhere(start, stop, frames, lost):
    truth, waveform = sent(4)
    errors, seen = receive(radio(waveform, 0.01)[4 * start : stop and 4 * stop], 4, truth)
    assert_right(errors, frames)
    assert (seen.frames_lost, seen.slots_lost) == (lost, 1000 * lost)


@given(
    sps=st.sampled_from([2, 4, 8]),
    offset=st.sampled_from([0, 0.05]),
    symbol=st.integers(30, FRAME - 110),
    samples=st.integers(1, 4) | st.integers(5, 3000),
    whole=st.sampled_from([None, 6, 774, FRAME]),
)
def test_missing_samples_cost_just_the_frames_that_they_touch(sps, offset, symbol, samples, whole):
    """Also when they make a whole slot, a whole run of slots, or a whole frame."""
    truth, waveform = sent(sps, 5000)
    x, first = radio(waveform, offset / sps), sps * (LEAD + FRAME + symbol)
    missing = sps * whole if whole else samples
    errors, seen = receive(np.delete(x, np.s_[first : first + missing]), sps, truth)
    last = symbol + missing / sps
    touched = {1, 2} if last > FRAME else {1}
    # A frame that lost only a part of its sync burst may be read all the same.
    grazed = {int(last // FRAME) + 1} if last % FRAME < 64 else set()
    assert set(errors) - grazed == set(range(5)) - touched - grazed
    assert max(errors.values()) < TOLERATED
    assert seen.frames_found + seen.frames_lost == 5


@pytest.mark.parametrize("filler", [0, -1 - 1j])
@pytest.mark.parametrize("symbols", [slice(1200, 1206), slice(140, 900)])
def test_a_dropout_that_was_filled_in_yields_no_slots(symbols, filler):
    truth, waveform = sent(4)
    x = radio(waveform, dc=0)
    x[4 * (FRAME + LEAD + symbols.start) : 4 * (FRAME + LEAD + symbols.stop)] = filler
    errors, seen = receive(x, 4, truth)
    assert_right(errors, [0, 2, 3])
    assert seen.frames_lost == 1


def test_clipped_slots_are_not_taken_for_a_dropout():
    scenario = cpt.Scenario(scheme="u-cpt")
    truth, waveform = sent(4, 4000, scenario)
    x = np.clip(radio(waveform, dc=0).view(float), -0.2, 0.2).view(complex)
    assert np.count_nonzero((abs(x.real) == 0.2) & (abs(x.imag) == 0.2)) > 100
    assert list(receive(x, 4, truth, scenario)[0]) == [0, 1, 2, 3]


def test_noise_under_a_quantiser_step_is_not_taken_for_a_dropout():
    scenario = cpt.Scenario(active=0, noise_dbm=-140)
    truth, waveform = sent(4, 2000, scenario)
    assert list(receive(radio(waveform), 4, truth, scenario)[0]) == [0, 1]


def test_a_nan_spoils_the_slots_near_it_and_in_a_reference_its_frame():
    _, waveform = sent(4)
    x = waveform.copy()
    x[4 * (LEAD + 232 + 6 * 50)], x[4 * (LEAD + 2 * FRAME + 180)] = np.inf, np.nan
    symbols, tags = run_block(cpt.FrameReceiver(SCENARIO, 4), x)
    assert [tag.value for tag in tags if tag.key == "slot"] == [0, 1000, 3000]
    assert set(np.flatnonzero(~np.isfinite(symbols)) // 4) <= {48, 49, 50, 51}


def test_lock_returns_after_a_silence_and_after_a_restart():
    truth, waveform = sent(2)
    noise = 1e-6 * np.random.default_rng(1).normal(size=60_000).view(complex)
    x = radio(np.concatenate([noise, waveform, noise, waveform[: 2 * (FRAME + 2 * LEAD)]]), 0.02)
    errors, seen = receive(x, 2, truth)
    assert_right(errors, range(4))
    assert (seen.frames_found, seen.frames_lost, seen.restarts) == (5, 0, 1)


def test_chunking_never_shows_and_tags_move_to_their_frame():
    x = np.delete(radio(sent(2.4)[1], 0.01), np.s_[20_000:20_003])[500:]
    given = [Tag(9, "rx_freq", 868e6), Tag(9, "rx_rate", 1e6), Tag(50_000, "mark", 1)]
    receiver = cpt.FrameReceiver(SCENARIO, 2.4)
    tags = check_block(receiver, x, tags=given).tags
    assert {tag for tag in tags if tag.key != "frame"} == {
        (0, "rx_freq", 868e6),
        (0, "slot", 2000),
        (4000, "slot", 3000),
        (4000, "mark", 1),
    }


@pytest.mark.parametrize(
    "make",
    [
        lambda random: random.normal(size=2_000_000).view(complex),
        lambda random: np.frombuffer(random.bytes(800_000), np.complex64),
        lambda random: np.zeros(50_000),
        lambda random: np.exp(0.01j * np.arange(50_000)),
        lambda random: np.repeat(1j ** random.integers(4, size=100_000), 2),
        lambda random: sent(2)[1].conj(),
        lambda random: np.ones(3),
    ],
    ids=["noise", "bytes", "silence", "tone", "qpsk", "mirrored", "three samples"],
)
def test_other_signals_give_nothing(make):
    receiver = cpt.FrameReceiver(SCENARIO, 2)
    symbols, tags = run_block(receiver, make(np.random.default_rng(1)))
    assert (len(symbols), tags, receiver.reception.frames_lost) == (0, [], 0)


def test_frames_of_another_slot_shape_are_refused():
    with pytest.raises(cpt.FrameError, match=r"2 downlink and 4 uplink.*have 0 and 6.*--scheme"):
        run_block(cpt.FrameReceiver(cpt.Scenario(scheme="u-cpt"), 2), sent(2)[1])
