import binascii
import zlib

import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, blocks, testing
from cptdsp.blocks.digital.crc import _CATALOGUE

random = np.random.default_rng(1)
BITS, DATA = random.integers(0, 2, 6000, np.uint8), random.bytes(200)
WORD = bytes.fromhex("1ACFFC1D")
WORD_BITS = np.unpackbits(np.frombuffer(WORD, np.uint8))

# The RevEng catalogue's checks of "123456789".
CHECKS = {
    "CRC-5/USB": 0x19,
    "CRC-8/SMBUS": 0xF4,
    "CRC-8/MAXIM-DOW": 0xA1,
    "CRC-8/NRSC-5": 0xF7,
    "CRC-8/DVB-S2": 0xBC,
    "CRC-8/LTE": 0xEA,
    "CRC-15/CAN": 0x059E,
    "CRC-16/IBM-SDLC": 0x906E,
    "CRC-16/IBM-3740": 0x29B1,
    "CRC-16/KERMIT": 0x2189,
    "CRC-16/XMODEM": 0x31C3,
    "CRC-16/GENIBUS": 0xD64E,
    "CRC-16/ARC": 0xBB3D,
    "CRC-16/MODBUS": 0x4B37,
    "CRC-16/USB": 0xB4C8,
    "CRC-16/CMS": 0xAEE7,
    "CRC-16/EN-13757": 0xC2B7,
    "CRC-24/BLE": 0xC25A56,
    "CRC-24/LTE-A": 0xCDE703,
    "CRC-24/LTE-B": 0x23EF52,
    "CRC-32/ISO-HDLC": 0xCBF43926,
    "CRC-32/ISCSI": 0xE3069283,
    "CRC-32/BZIP2": 0xFC891918,
    "CRC-32/MPEG-2": 0x0376E6E7,
    "CRC-64/XZ": 0x995DC9BBDF1939FA,
}


def test_every_name_gives_the_catalogues_check():
    names = {each[0] for each in _CATALOGUE} - {"CRC-24/MODE-S"}
    assert {name: blocks.CRC(name).compute(b"123456789") for name in names} == CHECKS


def test_crcs_agree_with_the_standard_library():
    own = blocks.CRC(0x1021, width=16, initial=0x1D0F)
    for data in (DATA, b""):
        assert blocks.CRC("crc32").compute(data) == zlib.crc32(data)
        assert own.compute(bytearray(data)) == binascii.crc_hqx(data, 0x1D0F)
    assert blocks.CRC("CRC-32").append(DATA) == DATA + zlib.crc32(DATA).to_bytes(4, "little")


def test_a_mode_s_frame_from_the_air_passes():
    frame = bytes.fromhex("8D4840D6202CC371C32CE0576098")
    for crc in (blocks.CRC("CRC-24/MODE-S"), blocks.CRC(0x1FFF409, width=24)):
        assert crc.check(frame) and crc.compute(frame[:-3]) == 0x576098
        assert not crc.check(frame[1:]) and not crc.check(b"\0\0")


@pytest.mark.parametrize(("name", "order"), [("CRC-16/X-25", "little"), ("CRC-24/LTE-A", "big")])
def test_bits_are_checked_in_the_order_in_which_they_are_sent(name, order):
    def unpacked(data):
        return np.unpackbits(np.frombuffer(data, np.uint8), bitorder=order)

    crc = blocks.CRC(name)
    assert np.array_equal(crc.append(unpacked(DATA), bits=True), unpacked(crc.append(DATA)))
    frame = crc.append(BITS[:37], bits=True)
    assert crc.check(frame, bits=True)
    assert not any(crc.check(frame ^ flip, bits=True) for flip in np.eye(len(frame), dtype=int))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: blocks.CRC("CRC-16/X-26"), "did you mean 'CRC-16/X-25'"),
        (lambda: blocks.CRC(0x1021), "CRC width"),
        (lambda: blocks.CRC(0x1021, width=8), "CRC polynomial"),
        (lambda: blocks.CRC("CRC-32", initial=1), "not both"),
        (lambda: blocks.CRC("CRC-5/USB").append(DATA), "bits=True"),
        (lambda: blocks.CRC("CRC-32").compute("text"), "frame needs"),
        (lambda: blocks.CRC("CRC-32").compute(DATA, bits=True), "only 0 and 1"),
        (lambda: blocks.CheckCRC(0x1021), "a name such as"),
        (lambda: blocks.SyncWordFinder(0x7E), "a sync word is"),
        (lambda: blocks.SyncWordFinder("7E"), "a sync word is"),
        (lambda: blocks.SyncWordFinder(WORD, errors=16, either_polarity=True), "at most 15"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ParameterError, match=message):
        mistake()


def test_the_blocks_drop_exactly_the_damaged_frames():
    data = np.frombuffer(DATA, np.uint8).reshape(-1, 20)
    frames = blocks.AppendCRC("CRC-32", 20)(data.ravel()).reshape(-1, 24)
    assert frames[:, 20:].copy().view("<u4").ravel().tolist() == [zlib.crc32(row) for row in data]
    frames[[2, 9], [0, 23]] ^= 0x10
    check = blocks.CheckCRC("CRC-32", 20)
    assert np.array_equal(check(frames.ravel()), np.delete(data, [2, 9], axis=0).ravel())
    assert (check.passed, check.failed) == (8, 2)


def test_a_whole_frame_behind_one_that_is_cut_off_still_passes():
    x = np.frombuffer(b"ab" + blocks.CRC("CRC-8").append(b"cd"), np.uint8)
    tags = [(at, "annotation", {"core:sample_count": span}) for at, span in ((0, 99), (2, 3))]
    check = blocks.CheckCRC("CRC-8")
    assert testing.check_block(check, x, tags=tags).data.tobytes() == b"cd"
    assert (check.passed, check.failed) == (1, 1)


@pytest.mark.parametrize("soft", [False, True])
def test_a_word_is_found_wherever_few_enough_bits_differ(soft):
    word = WORD_BITS[:13]
    wrong = (np.lib.stride_tricks.sliding_window_view(BITS, 13) != word).sum(axis=1)
    x = (BITS - 0.5).astype(np.float32) if soft else BITS
    y, tags = testing.run_block(blocks.SyncWordFinder(word, errors=2), x)
    expected = [(n + 13, wrong[n]) for n in np.flatnonzero(wrong <= 2)]
    assert [(tag.offset, tag.value["errors"]) for tag in tags] == expected and len(tags) > 30
    assert np.array_equal(y, x)


def test_the_start_of_a_stream_is_not_padded_to_match():
    assert testing.run_block(blocks.SyncWordFinder("0001"), [0, 1, 1, 1]).tags == []


def test_a_word_within_a_frame_is_data():
    x = np.concatenate([WORD_BITS, WORD_BITS, 1 - WORD_BITS, BITS[:32]])
    finder = blocks.SyncWordFinder(WORD, either_polarity=True, frame_length=32)
    y, tags = testing.run_block(finder, 2.0 * x - 1)
    assert [tag.offset for tag in tags if tag.key == "annotation"] == [32, 96]
    assert np.array_equal(y > 0, np.append(x[:96], 1 - BITS[:32]))


@pytest.mark.parametrize("placed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_frames_reach_the_script_either_way_up(placed):
    crc, payloads = blocks.CRC("CRC-16/X-25"), BITS[:400].reshape(4, 100)
    bursts = [np.concatenate([BITS[-50:], WORD_BITS, crc.append(p, bits=True)]) for p in payloads]
    bursts[1] ^= 1
    bursts[1][60] ^= 1
    bursts[2][100] ^= 1
    graph, check, sink = Flowgraph(), blocks.CheckCRC(crc, bits=True), blocks.FrameSink()
    finder = blocks.SyncWordFinder(WORD, errors=1, either_polarity=True, frame_length=116)
    graph.connect(blocks.VectorSource(np.concatenate(bursts)), finder, check, sink)
    if placed:
        graph.place("frames", finder, check)
    graph.run(chunk=37)
    assert np.array_equal([frame.items for frame in sink.frames], payloads[[0, 1, 3]])
    assert [frame.fields["cptdsp:start"] for frame in sink.frames] == [82, 280, 676]
    assert (check.passed, check.failed) == (3, 1)
