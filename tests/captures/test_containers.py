"""No header is read as samples: compressed files, R&S, MATLAB, and what we only recognise."""

import bz2
import gzip
import io
import itertools
import lzma
import os
import pickle

import numpy as np
import pytest
import scipy.io

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures import CaptureError, FileSource, archives
from cptdsp.captures.formats import matlab
from cptdsp.captures.formats.signatures import START_BYTES, identify
from tests.captures.makers import (
    DATA,
    FOREIGN,
    PAIRS,
    SAMPLES,
    assert_holds,
    chunk,
    fmt,
    played,
    riff,
    save,
    sigmf_pair,
    tar,
    written,
)

PACKERS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress}


@pytest.mark.parametrize("advice", FOREIGN)
def test_a_foreign_container_is_refused_by_name_however_it_comes(tmp_path, advice):
    content = FOREIGN[advice] + DATA
    paths = [save(tmp_path / name, content) for name in ("x.bin", "x.cs16", "x.wav", "x.sdriq")]
    for path in paths:
        for format in (None, "sc16"):
            with pytest.raises(CaptureError, match=advice):
                FileSource(path, format=format)
    for path in (sigmf_pair(tmp_path, content), save(tmp_path / "x.gz", gzip.compress(content))):
        with pytest.raises(CaptureError, match="not bare samples"):
            FileSource(path, format="sc16")


def saved_by(save_to, *arguments, **options):
    save_to(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


MATLAB_5 = saved_by(scipy.io.savemat, {"x": SAMPLES})
WITHOUT_FIXED_START = [
    ("MATLAB", saved_by(scipy.io.savemat, {"x": SAMPLES}, format="4")),
    ("MATLAB", b"From an analyser".ljust(116) + MATLAB_5[116:]),
    ("HDF5", b"notes".ljust(1024, b"\0") + b"\x89HDF\r\n\x1a\n"),
    ("HDF5", b"notes".ljust(16384, b"\0") + b"\x89HDF\r\n\x1a\n"),
    ("zstd", b"\x5e\x2a\x4d\x18\4\0\0\0note\x28\xb5\x2f\xfd"),
    ("LZMA", lzma.compress(DATA, lzma.FORMAT_ALONE)),
    ("pickle", pickle.dumps(SAMPLES)),
    ("web page", b"\n<!DOCTYPE html>\n<html>"),
    ("packets", b"\xd4\xc3\xb2\xa1\2\0\4\0"),
    ("text", saved_by(np.savetxt, SAMPLES)),
    ("text", saved_by(np.savetxt, PAIRS, "%d", ",", "\r\n", "Trace 1\nI,Q")),
    ("text", saved_by(np.savetxt, PAIRS.reshape(1, -1), delimiter=";")),
]


@pytest.mark.parametrize(("title", "content"), WITHOUT_FIXED_START, ids=lambda each: each[:8])
def test_a_header_is_found_when_packed_and_in_a_pipe(tmp_path, title, content):
    with pytest.raises(CaptureError, match=title):
        FileSource(save(tmp_path / "x.gz", gzip.compress(content)), format="sc16")
    reader, writer = os.pipe()
    with open(reader, "rb"), open(writer, "wb", buffering=0) as pipe:
        pipe.write(content)
        with pytest.raises(CptdspError, match=title):
            FileSource(f"/dev/fd/{reader}", format="sc16", length=1).read()


@pytest.mark.parametrize("content", [each for _, each in WITHOUT_FIXED_START[:2]], ids=[4, 5])
def test_matlab_files_open_under_any_name(tmp_path, content):
    np.testing.assert_array_equal(FileSource(save(tmp_path / "x.cf32", content)).read(), SAMPLES)


@pytest.mark.parametrize("kind", ["u1", "i1", "<i2", "<i4", "<f4"])
def test_quiet_samples_are_taken_for_no_header(kind):
    random = np.random.default_rng(2)
    for mean, spread in itertools.product([0, 10, 48, 127], [0, 1, 5, 50]):
        for noise in random.normal(mean, spread, (20, 600)):
            assert not identify(noise.astype(int).astype(kind).tobytes())


def test_metadata_may_describe_the_samples_inside_a_foreign_container(tmp_path):
    header = FOREIGN["HDF5"]
    captures = [{"sample_start": 0, "header_bytes": len(header)}]
    save(tmp_path / "x.h5", header + DATA)
    sigmf_pair(tmp_path, b"", dataset="x.h5", captures=captures)
    assert_holds(tmp_path / "x.h5")


def test_samples_that_begin_almost_like_a_signature_are_samples():
    noise = np.random.default_rng(1).bytes(START_BYTES + 2000)
    assert not any(identify(noise[start : start + START_BYTES]) for start in range(2000))
    for start in (b"", b"\x1f\x8b", b"\x1f\x8b\x08\x80", b"BZh", b"RIFF", b"ID3", b"{", b"BLUE"):
        assert not identify(start + b"\x80" * 600)


@pytest.mark.parametrize("extension", PACKERS)
def test_compressed_samples_read_like_plain_ones(tmp_path, extension):
    packed = PACKERS[extension](DATA[:150]) + PACKERS[extension](DATA[150:])
    path = save(tmp_path / f"g001_433.92M_250k.cs16.{extension}", packed)
    info = assert_holds(path)
    assert (info.samples, info.sample_rate, info.center_frequency) == (100, 250e3, 433.92e6)
    assert_holds(path, SAMPLES[40:47], start=40, length=7)
    np.testing.assert_array_equal(FileSource(path, repeat=True)(250), np.tile(SAMPLES, 3)[:250])
    assert_holds(save(tmp_path / "misnamed.cs16", packed))
    with pytest.raises(CaptureError, match="--format"):
        FileSource(save(tmp_path / f"x.{extension}", packed))


@pytest.mark.parametrize("extension", ["gz", "xz"])
def test_a_cut_compressed_file_gives_what_it_holds(tmp_path, extension):
    values = np.random.default_rng(1).integers(-9, 9, 200_000, np.int8)
    packed = PACKERS[extension](values.tobytes())
    with pytest.warns(CptdspWarning, match="cut short"):
        samples = FileSource(save(tmp_path / f"x.s8.{extension}", packed[:50_000])).read()
    assert len(samples) > 50_000
    np.testing.assert_array_equal(samples * 128, values[: len(samples)])


def test_a_compressed_file_that_is_spoilt_too_large_or_a_wav_is_refused(tmp_path, monkeypatch):
    packed = gzip.compress(DATA)
    with pytest.raises(CaptureError, match="damaged"):
        FileSource(save(tmp_path / "a.cs16.gz", packed[:-8] + bytes(8)))
    wav = gzip.compress(riff(fmt(), chunk(b"data", DATA)))
    with pytest.raises(CaptureError, match=r"WAV file.*unpack it"):
        FileSource(save(tmp_path / "b.gz", wav), format="sc16")
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(CaptureError, match="limit"):
        FileSource(save(tmp_path / "c.cs16.gz", packed))


def test_half_floats_are_read_and_not_written(tmp_path):
    values = np.float16([0.5, -2, 65504, 2**-24])
    expected = [0.5 - 2j, 65504 + 2**-24 * 1j]
    assert_holds(save(tmp_path / "x.cf16", values), expected)
    assert_holds(save(tmp_path / "x.f16", values), values)
    assert_holds(sigmf_pair(tmp_path, values.astype(">f2"), datatype="cf16_be"), expected)
    with pytest.raises(CptdspError, match="only read"):
        written(tmp_path / "y.cf16", SAMPLES)


def iq_tar(path, data, **fields):
    fields = {
        "Samples": 100,
        "Clock": "3.2e+007",
        "Format": "complex",
        "DataType": "int16",
    } | fields
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>
    <RS_IQ_TAR_FileFormat fileFormatVersion="2"><DateTime>2024-03-04T05:06:07</DateTime>
    {"".join(f"<{key}>{value}</{key}>" for key, value in fields.items())}
    <DataFilename>x.1ch</DataFilename><UserData><RohdeSchwarz><SpectrumAnalyzer>
    <CenterFrequency unit="Hz">4e9</CenterFrequency><Clock>1</Clock>
    </SpectrumAnalyzer></RohdeSchwarz></UserData></RS_IQ_TAR_FileFormat>"""
    return tar(path, {"view.xslt": b"<x/>", "x.1ch": data, "x.xml": xml.encode()})


@pytest.mark.parametrize("name", ["x.iq.tar", "renamed.bin"])
def test_an_iq_tar_gives_volts(tmp_path, name):
    info = assert_holds(iq_tar(tmp_path / name, DATA, ScalingFactor=2**-16), SAMPLES / 2)
    assert (info.sample_rate, info.center_frequency, info.start_time) == (32e6, 4e9, None)
    source = pickle.loads(pickle.dumps(FileSource(tmp_path / name, format="sc16")))
    np.testing.assert_array_equal(source.read(), SAMPLES / 2)


def test_an_iq_tar_may_be_real_polar_or_of_several_channels(tmp_path):
    path = iq_tar(tmp_path / "x.iq.tar", DATA, Format="real", NumberOfChannels=2)
    assert_holds(path, PAIRS.reshape(-1, 2))
    polar = np.float64([2, np.pi / 2, 1, np.pi]).tobytes()
    iq_tar(path, polar, Format="polar", DataType="float64", Samples=2, ScalingFactor=3)
    np.testing.assert_allclose(FileSource(path).read(), [6j, -3], atol=1e-6)
    for key in ("Format", "DataType", "Samples", "ScalingFactor", "NumberOfChannels"):
        with pytest.raises(CaptureError, match=f"<{key}> is 'odd'"):
            FileSource(iq_tar(path, DATA, **{key: "odd"}))


def test_a_wv_file_is_walked_tag_by_tag(tmp_path):
    decoy = b"}{WAVEFORM-5:#abcd}"
    head = b"{TYPE: SMU-WV,837236424}{COMMENT:a tone}{CLOCK: 1.5e6}{DATE:2024-03-04;05:06:07}"
    head += b"{CONTROL LIST WIDTH4-%d:#%s}{EMPTYTAG-3:#  }" % (len(decoy) + 1, decoy)
    info = assert_holds(save(tmp_path / "x.wv", head + b"{WAVEFORM-401:#" + DATA + b"}"))
    assert (info.sample_rate, info.start_time) == (1.5e6, None)
    with pytest.warns(CptdspWarning, match="cut short"):
        assert_holds(save(tmp_path / "x.bin", head + b"{WAVEFORM-801:#" + DATA), format="sc16")
    with pytest.raises(CaptureError, match="encrypted"):
        FileSource(save(tmp_path / "x.wv", head + b"{WWAVEFORM-401:#" + DATA + b"}"), format="sc16")


def test_each_segment_of_a_wv_file_keeps_its_clock(tmp_path):
    head = b"{TYPE:SMU-MWV,0}{CLOCK:9}{MWV_SEGMENT_CLOCK_MODE:UNCHANGED}"
    head += b"{MWV_SEGMENT_START:0, 60}{MWV_SEGMENT_CLOCK:4, 9}{WAVEFORM-401:#"
    tags = played(save(tmp_path / "x.wv", head + DATA + b"}")).tags
    assert tags == [(0, "rx_rate", 4), (60, "rx_rate", 9)]


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (SAMPLES, SAMPLES),
        (SAMPLES.astype("c8")[:, None], SAMPLES),
        (PAIRS, PAIRS / 32768),
        (SAMPLES.reshape(-1, 4), SAMPLES.reshape(-1, 4)),
        (np.stack([SAMPLES, -SAMPLES]), np.stack([SAMPLES, -SAMPLES]).T),
    ],
    ids=["row", "column", "integers", "columns", "rows"],
)
def test_a_matlab_array(tmp_path, options, array, expected):
    variables = {"x": array, "Fs": 2e6, "fc": 868e6, "note": "text"}
    scipy.io.savemat(tmp_path / "x.mat", variables, **options)
    info = assert_holds(tmp_path / "x.mat", expected)
    assert (info.sample_rate, info.center_frequency) == (2e6, 868e6)


def test_matlabs_doubles_stay_whole_numbers_when_stored_as_bytes(tmp_path):
    scipy.io.savemat(file := io.BytesIO(), {"x": np.int8([1, -3, 5, 7, 9])})
    content = bytearray(file.getvalue())
    content[144] = 6  # The class in the array's flags becomes "double".
    assert_holds(save(tmp_path / "x.bin", content), [1, -3, 5, 7, 9])


def test_one_of_several_matlab_arrays_is_named_after_the_file(tmp_path, monkeypatch):
    path = tmp_path / "x.mat"
    scipy.io.savemat(path, {"t": np.arange(9.0), "trial": {"iq": SAMPLES, "XDelta": 1 / 2.4e6}})
    with pytest.raises(CaptureError, match=r"t, trial\.iq; name one"):
        FileSource(path)
    assert assert_holds(path / "trial.iq").sample_rate == 2.4e6
    with pytest.raises(CaptureError, match="leave out --format"):
        FileSource(path / "trial.iq", format="sc16")
    monkeypatch.setattr(matlab, "MAX_VALUES", 5)
    with pytest.raises(CaptureError, match="limit"):
        FileSource(path / "t")


def test_a_format_reads_bare_samples_named_mat_but_never_a_header(tmp_path):
    assert_holds(save(tmp_path / "bare.mat", DATA), format="sc16")
    scipy.io.savemat(tmp_path / "x.mat", {"x": SAMPLES.view(float).reshape(-1, 2)}, format="4")
    assert_holds(tmp_path / "x.mat", format="cf64")
    with pytest.raises(CaptureError, match="SciPy"):
        FileSource(tmp_path / "bare.mat")
