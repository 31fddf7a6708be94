"""The frame against its description in docs/off-the-air.md, and the waveform that carries it."""

import zlib

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal

from cptdsp import ParameterError, Tag, blocks, cpt
from cptdsp.cpt.waveform import frame
from cptdsp.testing import check_block, run_block


def qpsk(bits):
    return ((1 - 2.0 * bits[0::2]) + 1j * (1 - 2.0 * bits[1::2])) / np.sqrt(2)


def documented_frame(fields, slots):
    bits = list(np.unpackbits(np.frombuffer(b"CPT", np.uint8))[1:])
    while len(bits) < 23 + 656:
        bits.append(bits[-18] ^ bits[-23])
    sync, scrambler, markers = np.split(np.array(bits[23:]), [128, 272])
    message = np.frombuffer(fields + zlib.crc32(fields).to_bytes(4, "big"), np.uint8)
    header = qpsk(np.unpackbits(message) ^ scrambler)
    parts = [qpsk(sync), header, np.zeros(96)]
    for run, marker in enumerate(qpsk(markers).reshape(8, 24)):
        for slot in slots[run * len(slots) // 8 : (run + 1) * len(slots) // 8]:
            parts += [np.zeros(2), slot]
        parts.append(marker)
    return np.concatenate([*parts, header, np.zeros(32)])


def test_the_waveform_is_the_documented_frames_in_root_raised_cosine_pulses():
    slots = np.random.default_rng(1).normal(size=(1013, 4))
    transmitter = cpt.FrameTransmitter(cpt.Scenario(noise_dbm=-200), 3, reference_dbm=-20)
    symbols = 0.1 * np.concatenate(
        [
            documented_frame(bytes.fromhex("01 00 00000000 03e8 0002 0004 f830"), slots[:1000]),
            documented_frame(bytes.fromhex("01 01 00000001 000d 0002 0004 f830"), slots[1000:]),
        ]
    )
    expected = signal.upfirdn(blocks.root_raised_cosine(3, rolloff=0.35, span=16), symbols, 3)
    waveform = run_block(transmitter, 0.1 * slots.ravel()).data
    assert waveform == pytest.approx(np.pad(expected, (0, 2)), abs=1e-6)


@given(downlink=st.integers(0, 1024), uplink=st.integers(1, 1024))
def test_a_full_frame_has_under_a_tenth_of_overhead(downlink, uplink):
    slots = frame.full_slots(downlink + uplink)
    assert 1 < frame.layout(slots, downlink, uplink).length / (slots * (downlink + uplink)) < 1.1


def test_the_noise_is_white_at_the_scenarios_level():
    scenario = cpt.Scenario(active=0)
    received = cpt.Cell(scenario, seed=1)(4 * 10_000)[0]
    waveform = run_block(cpt.FrameTransmitter(scenario, 4, reference_dbm=-200), received).data
    density = signal.welch(waveform, nperseg=16, detrend=False, return_onesided=False)[1]
    assert density == pytest.approx(np.full(16, scenario.noise_power), rel=0.03, abs=0)


def test_a_tag_stays_with_its_symbol():
    transmitter = cpt.FrameTransmitter(cpt.Scenario(), 2)
    tags = check_block(transmitter, np.zeros(4400), tags=[Tag(5, "a", 1), Tag(4000, "b", 2)]).tags
    # The second frame has 100 slots, so its first run is not empty.
    assert tags == [Tag(2 * (232 + 6 + 2 + 1), "a", 1), Tag(2 * (6528 + 232 + 2), "b", 2)]


def test_no_slots_make_no_waveform():
    assert len(run_block(cpt.FrameTransmitter(cpt.Scenario(), 2), np.zeros(0)).data) == 0


def test_a_wrong_bit_spoils_a_header_and_a_newer_version_is_refused(monkeypatch):
    header = frame.Header(True, 2**32 - 1, 7, 2, 4, -99.25)
    assert frame.Header.read(header.symbols()) == header
    for place in range(frame.HEADER):
        symbols = header.symbols()
        symbols[place] = symbols[place].conjugate()
        assert frame.Header.read(symbols) is None
    with monkeypatch.context() as patch:
        patch.setattr(frame, "VERSION", 2)
        newer = header.symbols()
    with pytest.raises(cpt.FrameError, match=r"version 2.*upgrade"):
        frame.Header.read(newer)


@pytest.mark.parametrize("block", [cpt.FrameTransmitter, cpt.FrameReceiver])
@pytest.mark.parametrize(
    ("settings", "sps", "message"),
    [
        ({}, 1.9, "at least 2"),
        ({}, np.nan, "finite"),
        ({}, 1e9, "at most 2048"),
        ({"n2": 3000}, 2, "up to 2048 symbols"),
    ],
)
def test_what_a_frame_cannot_carry_is_refused(block, settings, sps, message):
    with pytest.raises(ParameterError, match=message):
        block(cpt.Scenario(**settings), sps)
