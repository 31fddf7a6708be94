import struct

import numpy as np
import pytest
import scipy.io.wavfile

from cptdsp import CptdspWarning
from cptdsp.captures import CaptureError, FileSource
from tests.captures.makers import DATA, PAIRS, SAMPLES, assert_holds, chunk, fmt, riff, save

NOTES = chunk(b"LIST", b"INFOISFT\x03\0\0\0ab\0")


@pytest.fixture
def wav(tmp_path):
    return lambda *chunks, name="x.WAV", **header: save(tmp_path / name, riff(*chunks, **header))


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(("bits", "code"), [(8, 1), (16, 1), (24, 1), (32, 1), (32, 3), (64, 3)])
def test_every_sample_type_agrees_with_scipy(wav, bits, code, extensible):
    random = np.random.default_rng(1)
    data = (
        random.bytes(bits * 25)
        if code == 1
        else random.normal(size=200).astype(f"<f{bits // 8}").tobytes()
    )
    path = wav(fmt(bits, code, extensible=extensible), chunk(b"data", data))
    stored = scipy.io.wavfile.read(path)[1]
    full = 1 if code == 3 else 2 ** (8 * stored.itemsize - 1)
    expected = (stored.astype(float) - 128 * (bits == 8)) / full @ [1, 1j]
    assert assert_holds(path, expected.astype(np.complex64)).sample_rate == 48000


@pytest.mark.parametrize(
    "after", [b"", NOTES, chunk(b"id3 ", b"ID3\x03\0abcd"), chunk(b"xyz1", b"odd") + NOTES]
)
def test_chunks_around_the_samples_are_not_samples(wav, after):
    assert_holds(wav(chunk(b"JUNK", b"odd"), fmt(), NOTES, chunk(b"data", DATA), after))


@pytest.mark.parametrize("tag", [b"ID3\x04\0\0\0\0\0\x02ab", b"TAG" + bytes(125)])
def test_a_bare_id3_tag_at_the_end_is_not_samples(tmp_path, tag):
    assert_holds(save(tmp_path / "x.wav", riff(fmt(), chunk(b"data", DATA)) + tag))


def test_a_forgotten_pad_byte(wav):
    assert_holds(wav(fmt(), chunk(b"JUNK", b"odd")[:-1], chunk(b"data", DATA)))


@pytest.mark.parametrize("size", [0, 40])
def test_a_recorder_that_died_before_closing(wav, size):
    with pytest.warns(CptdspWarning, match="not closed"):
        assert_holds(wav(fmt(), chunk(b"data", DATA, size=size), size=0))


def test_samples_that_spell_a_chunk_name_are_still_samples(wav):
    with pytest.warns(CptdspWarning, match="not closed"):
        assert FileSource(wav(fmt(), chunk(b"data", b"Abcd\4\0\0\0" + DATA, size=0))).length == 102


@pytest.mark.parametrize("after", [b"", NOTES])
def test_a_streamed_file_has_no_sizes(wav, after):
    assert_holds(wav(fmt(), chunk(b"data", DATA, size=0xFFFFFFFF), after, size=0xFFFFFFFF))


def test_a_cut_copy(wav):
    with pytest.warns(CptdspWarning, match="400 of 4,000 bytes"):
        assert_holds(wav(fmt(), chunk(b"data", DATA, size=4000)))


@pytest.mark.parametrize("after", [b"", NOTES])
def test_a_size_that_wrapped_past_4_gib(wav, after):
    path = wav(fmt(), chunk(b"data", b"", size=len(DATA)))
    with path.open("r+b") as file:
        file.seek(2**32, 2)
        file.write(DATA + after)
    assert assert_holds(path, start=2**30).samples == 2**30 + 100


def test_rf64_keeps_its_sizes_in_ds64(wav):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 100, 0))
    data = chunk(b"data", DATA, size=0xFFFFFFFF)
    assert_holds(wav(sizes, fmt(), data, chunk(b"abcd", DATA), size=0xFFFFFFFF, magic=b"RF64"))


def test_kiwisdr_repeats_its_data_chunk(wav):
    parts = [
        chunk(b"kiwi", bytes(10)) + chunk(b"data", DATA[i : i + 40]) for i in range(0, 400, 40)
    ]
    path = wav(fmt(), *parts, name="20010909T014640Z_77500_AF7X_iq.wav")
    info = assert_holds(path, SAMPLES[15:], start=15)
    assert (info.center_frequency, info.start_time) == (77500, (10**9, 0))
    with pytest.warns(CptdspWarning, match="cut short"):
        assert_holds(save(path, path.read_bytes()[:-8]), SAMPLES[:-2])


@pytest.mark.parametrize("before", [True, False])
def test_auxi_gives_frequency_and_time_and_wins_over_the_name(wav, before):
    body = struct.pack("<8H16xI32x96s", 2001, 9, 0, 9, 1, 46, 40, 500, 7_100_000, b"part2.wav")
    chunks = [chunk(b"auxi", body), chunk(b"data", DATA)][:: 1 if before else -1]
    info = assert_holds(wav(fmt(), *chunks, name="HDSDR_1kHz_RF.wav"))
    assert (info.center_frequency, info.start_time) == (7.1e6, (10**9, 0.5))
    assert info.metadata == {"wav:next_file": "part2.wav"}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16", "utf-8"])
def test_sdr_console_puts_xml_in_auxi(wav, encoding):
    xml = '<?xml version="1.0"?><Definition RadioCenterFreq="10489500000" UTCSeconds="1000"/>'
    info = assert_holds(wav(fmt(), chunk(b"auxi", xml.encode(encoding)), chunk(b"data", DATA)))
    assert (info.center_frequency, info.start_time) == (10.4895e9, (1000, 0))


@pytest.mark.parametrize(
    "name",
    [
        "HDSDR_20240102_030405Z_7100kHz_AF.wav",
        "audio_7100000Hz_x.wav",
        "gqrx_20240102_030405_7100000.wav",
    ],
)
def test_audio_is_two_real_channels_unless_the_caller_says_otherwise(wav, name):
    path = wav(fmt(), chunk(b"data", DATA), name=name)
    assert_holds(path, PAIRS.reshape(-1, 2) / 32768)
    assert_holds(path, format="ci16")


def test_mono_is_real_and_a_header_is_found_under_any_name(wav):
    assert_holds(wav(fmt(channels=1), chunk(b"data", DATA)), PAIRS / 32768)
    assert_holds(
        wav(fmt(), chunk(b"data", DATA), name="x.dat"), SAMPLES.imag, format="s16", channel=1
    )


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        ([fmt(4, code=2), chunk(b"data", DATA)], "PCM or float"),
        ([fmt(channels=0), chunk(b"data", DATA)], "0 channels"),
        ([chunk(b"data", DATA)], "no format chunk"),
        ([fmt()[:14]], "cut before its samples"),
    ],
)
def test_an_unusable_file_is_explained(wav, chunks, message):
    with pytest.raises(CaptureError, match=message):
        FileSource(wav(*chunks))


def test_bare_samples_named_wav_need_a_format(tmp_path):
    path = save(tmp_path / "x.wav", DATA)
    with pytest.raises(CaptureError, match="--format"):
        FileSource(path)
    assert_holds(path, format="cs16")


@pytest.mark.parametrize(
    ("name", "end", "time"),
    [
        ("rec_2001-09-09T01_46_40_250.wav", 0, (10**9, 0.25)),
        ("renamed.wav", 0, None),
        ("SDRuno_20010909_014640Z_7100kHz.wav", 2001, (10**9, 0)),
        ("renamed.wav", 2001, (10**9 + 7200, 0)),
    ],
)
def test_a_local_time_in_auxi_gives_way_to_the_name_or_is_unknown(wav, name, end, time):
    auxi = struct.pack("<8HH14xI", 2001, 9, 0, 9, 3, 46, 40, 0, end, 7_100_000).ljust(164, b"\0")
    info = assert_holds(wav(fmt(), chunk(b"auxi", auxi), chunk(b"data", DATA), name=name))
    assert (info.start_time, info.center_frequency) == (time, 7.1e6)


def test_the_first_releases_layout_keeps_its_time(wav):
    auxi = struct.pack("<8H16xI", 2001, 9, 0, 9, 1, 46, 40, 0, 7_100_000).ljust(164, b"\0")
    chunks = chunk(b"JUNK", bytes(28)), fmt(), chunk(b"auxi", auxi), chunk(b"data", DATA)
    assert assert_holds(wav(*chunks)).start_time == (10**9, 0)
