import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf

from cptdsp import CptdspError, CptdspWarning, Tag
from cptdsp.captures import CaptureError, FileSink, FileSource
from cptdsp.captures.formats import sigmf_writer, wav_writer
from tests.captures.makers import DATA, SAMPLES, assert_holds, played, run, sigmf_pair, written

SIGNAL = SAMPLES.astype(np.complex64)
FIXTURES = Path(__file__).parents[1] / "fixtures" / "captures"
CONTAINERS = ["x.cf32", "x.sigmf-meta", "x.sigmf", "x.wav", "x.npy"]
TAGS = [
    Tag(0, "rx_rate", 48000.0),
    Tag(0, "rx_freq", 915e6),
    Tag(0, "rx_time", (10**9, 0.123456789)),
    Tag(10, "annotation", {"core:sample_count": 5, "core:label": "=burst é", "lab:snr": 3}),
    Tag(20, "rx_freq", 868e6),
    Tag(30, "gap", 7),
    Tag(40, "frame", 12),
    Tag(41, "pair", (1, 2j)),
]


def validated(path):
    with warnings.catch_warnings(action="error"):
        recording = sigmf.fromfile(str(path))
        recording.validate()
    return recording


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
@pytest.mark.parametrize("format", ["cf32", "cf64_be", "ci32_le", "ci16_be", "cu16", "cs8", "cu8"])
def test_the_sigmf_package_validates_and_reads_what_we_write(tmp_path, name, format):
    metadata = {"core:author": "A", "cptdsp:scenario": {"n1": np.int64(2)}}
    written(tmp_path / name, SIGNAL, TAGS, format=format, metadata=metadata)
    recording = validated(tmp_path / name)
    half_step = 1 / 256 if format.endswith("8") else 0
    np.testing.assert_allclose(
        recording.read_samples().view("f4"), SIGNAL.view("f4"), atol=half_step
    )
    assert recording.get_global_field("core:sample_rate") == 48000
    assert recording.get_global_field("cptdsp:scenario") == {"n1": 2}
    assert recording.get_captures() == [
        {
            "core:sample_start": 0,
            "core:frequency": 915e6,
            "core:datetime": "2001-09-09T01:46:40.123456789Z",
        },
        {"core:sample_start": 20, "core:frequency": 868e6},
        {"core:sample_start": 30, "core:frequency": 868e6, "core:global_index": 37},
    ]


@pytest.mark.parametrize("name", ["x", "X.SIGMF-DATA", "x.sigmf"])
def test_tags_metadata_and_scale_come_back(tmp_path, name):
    written(tmp_path / name, SIGNAL, TAGS, chunk=7, scale=4, metadata={"lab:room": 3})
    info = assert_holds(tmp_path / name, 4 * SIGNAL)
    assert (info.scale, info.metadata["lab:room"]) == (4, 3)
    assert [t for t in played(tmp_path / name).tags if t != (30, "rx_freq", 868e6)] == TAGS
    run(FileSource(tmp_path / name), FileSink(tmp_path / "y", scale=0.5, metadata=info.metadata))
    assert assert_holds(tmp_path / "y", 2 * SIGNAL).scale == 2


def test_sloppy_metadata_is_made_valid(tmp_path):
    annotations = [{"sample_start": 90, "sample_count": "500", "label": 7, "freq_lower_edge": "?"}]
    source = FileSource(
        sigmf_pair(tmp_path, author=5, extensions={"a": "v1"}, annotations=annotations)
    )
    with pytest.warns(CptdspWarning, match="core:author"):
        run(source, FileSink(tmp_path / "y", metadata=source.info.metadata))
    expected = {"core:sample_start": 90, "core:sample_count": 10, "core:label": "7"}
    assert validated(tmp_path / "y.sigmf-meta").get_annotations() == [expected]


def test_an_archives_metadata_may_outgrow_its_place_and_tags_have_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sigmf_writer, "MAX_ENTRIES", 91)
    with pytest.warns(CptdspWarning, match="10 tags"):
        written(tmp_path / "x.sigmf", SIGNAL, [(i, "note", "n" * 500) for i in range(100)], chunk=9)
    assert len(validated(tmp_path / "x.sigmf").get_annotations()) == 90
    assert len(played(tmp_path / "x.sigmf").tags) == 90


@pytest.mark.parametrize("format", ["cu8", "ci16", "ci24", "ci32", "cf32", "cf64"])
def test_scipy_reads_our_wav(tmp_path, format):
    written(tmp_path / "x.wav", SIGNAL, TAGS[:3], format=format)
    with warnings.catch_warnings(action="ignore", category=scipy.io.wavfile.WavFileWarning):
        rate, stored = scipy.io.wavfile.read(tmp_path / "x.wav")
    full = 1 if "f" in format else 2 ** (8 * stored.itemsize - 1)
    values = stored.ravel() / full - (format == "cu8")
    np.testing.assert_allclose(values, SIGNAL.view("f4"), atol=(format == "cu8") / 256)
    info = FileSource(tmp_path / "x.wav").info
    assert (rate, info.center_frequency, info.start_time) == (48000, 915e6, (10**9, 0.123))


@pytest.mark.parametrize("frequency", [None, 915e6])
@pytest.mark.parametrize(("format", "dtype"), [("ci16", "<i2"), ("cf32", "<f4")])
def test_readers_that_follow_no_chunk_sizes_find_our_samples(tmp_path, format, dtype, frequency):
    written(tmp_path / "x.wav", SIGNAL, format=format, sample_rate=8, center_frequency=frequency)
    content = (tmp_path / "x.wav").read_bytes()
    assert (content[12:16], content[24:28]) == (b"fmt ", (8).to_bytes(4, "little"))
    # SDR++ plays pairs from byte 44.
    pairs = np.frombuffer(content, dtype, offset=44).reshape(-1, 2) @ [1, 1j]
    np.testing.assert_array_equal(pairs[-100:], SIGNAL * (32768 if format == "ci16" else 1))
    if format == "ci16":  # SDRangel steps by 8 bytes, and over an auxi of 164.
        position = 36
        while (kind := content[position : position + 4]) not in (b"data", b""):
            position += 8 + 164 * (kind == b"auxi")
        assert content[position + 8 :] == DATA


def test_a_long_wav_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(wav_writer, "_LARGEST_RIFF", 300)
    written(tmp_path / "x.wav", SIGNAL, sample_rate=8, chunk=10)
    assert (tmp_path / "x.wav").read_bytes().startswith(b"RF64")
    assert_holds(tmp_path / "x.wav")
    pytest.importorskip("scipy", "1.14", reason="older ones do not read RF64")
    np.testing.assert_array_equal(scipy.io.wavfile.read(tmp_path / "x.wav")[1] @ [1, 1j], SIGNAL)


def test_real_samples_and_channels(tmp_path):
    written(tmp_path / "odd.wav", np.float32([0.5, 0, -1]), sample_rate=8, format="u8")
    assert scipy.io.wavfile.read(tmp_path / "odd.wav")[1].tolist() == [192, 128, 0]
    columns = SIGNAL.reshape(-1, 4)
    written(tmp_path / "x.npy", columns)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), columns)
    written(tmp_path / "x", columns.real)
    np.testing.assert_array_equal(validated(tmp_path / "x.sigmf-meta").read_samples(), columns.real)


@pytest.mark.parametrize("name", ["x.cu8", "x.cs16", "x.wav", "x.npy", "x.sigmf-meta"])
def test_the_bytes_do_not_depend_on_chunks(tmp_path, name):
    sinks = [written(tmp_path / f"{n}{name}", SIGNAL, TAGS, chunk=n) for n in (1, 13, 1000)]
    assert len({b"".join(file.read_bytes() for file in sink.files) for sink in sinks}) == 1


@pytest.mark.parametrize(
    ("format", "dtype"), [("u8", "u1"), ("s8", "i1"), ("s16", "<i2"), ("ru32", "<u4")]
)
def test_integers_clip_and_never_wrap(tmp_path, format, dtype):
    values = np.float32([1, -1, 1.5, -3, np.inf, np.nan, 0.5])
    with pytest.warns(CptdspWarning, match=r"4 of 7 values were clipped.*--scale 0\.3 "):
        assert written(tmp_path / "x.bin", values, format=format).clipped == 4
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    middle, quarter = (low + high + 1) // 2, (high - low + 1) // 4
    expected = [high, low, high, low, high, middle, middle + quarter]
    assert np.fromfile(tmp_path / "x.bin", dtype).tolist() == expected


def test_a_signal_too_faint_for_its_integers_is_reported(tmp_path):
    with pytest.warns(CptdspWarning, match=r"rounded away.*--scale 9e\+04"):
        written(tmp_path / "x.cu8", np.complex64([1e-5, 0]))


def test_floats_keep_their_bits(tmp_path):
    bits = np.uint32([0x7FC00001, 0x7F800001, 0xFF800000, 0x80000000])
    written(tmp_path / "x.cf32", bits.view(np.complex64))
    assert FileSource(tmp_path / "x.cf32").read().tobytes() == bits.tobytes()


@pytest.mark.parametrize("name", CONTAINERS)
def test_an_empty_stream_makes_an_empty_capture(tmp_path, name):
    written(tmp_path / name, SIGNAL[:0], sample_rate=8)
    assert_holds(tmp_path / name, [])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.bin", {}, "--format"),
        ("x.wav", {}, "--sample-rate"),
        ("x.wav", {"format": "cs8"}, "WAV cannot hold ci8"),
        ("x.f32", {}, "lose Q"),
        ("x.sigmf.gz", {}, "cannot be written"),
        ("x", {"metadata": {"a:b": object()}}, "metadata"),
        ("x.cu8", {"scale": 0}, "scale"),
        ("absent/x.cu8", {}, "no folder"),
    ],
)
def test_what_cannot_be_written_is_explained_and_leaves_no_file(tmp_path, name, options, message):
    with pytest.raises(CptdspError, match=message):
        written(tmp_path / name, SIGNAL, **options)
    assert not list(tmp_path.iterdir())


def test_nothing_is_replaced_without_leave_and_an_input_never(tmp_path):
    path = sigmf_pair(tmp_path)
    with pytest.raises(FileExistsError, match="--force"):
        FileSink(tmp_path / "x")
    with pytest.raises(CaptureError, match="also an input"):
        run(FileSource(path), FileSink(tmp_path / "x.sigmf-data", overwrite=True))
    assert (tmp_path / "x.sigmf-data").read_bytes() == DATA
    written(path, SIGNAL[:3], overwrite=True)
    assert_holds(path, SIGNAL[:3])


def record_in_child(folder, body):
    """Run `body` in a process that has `sinks`, one for each container, and `ramp`."""
    script = f"""if True:
        import os, resource, signal, numpy as np
        from cptdsp.captures import CaptureError, FileSink
        ramp = np.arange(10_000, dtype=np.complex64)
        sinks = [FileSink(name, sample_rate=8) for name in {CONTAINERS}]
        {body}
    """
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


def test_a_killed_recording_is_readable(tmp_path):
    body = "[s(ramp[i : i + 333]) for s in sinks for i in (0, 333)]; os.kill(os.getpid(), 9)"
    assert record_in_child(tmp_path, body).returncode == -signal.SIGKILL
    for name in CONTAINERS:
        assert assert_holds(tmp_path / name, np.arange(666)).samples == 666
    assert len(validated(tmp_path / "x.sigmf-meta")) == 666
    assert (
        len(scipy.io.wavfile.read(tmp_path / "x.wav")[1]) == len(np.load(tmp_path / "x.npy")) == 666
    )


def test_a_full_disk_leaves_whole_samples_and_says_how_many(tmp_path):
    body = """resource.setrlimit(resource.RLIMIT_FSIZE, (50_003, 50_003))
        for sink in sinks:
            try:
                sink(ramp)
            except CaptureError as error:
                print(error)"""
    messages = record_in_child(tmp_path, body).stdout.splitlines()
    for name, message in zip(CONTAINERS, messages, strict=True):
        samples = FileSource(tmp_path / name).read()
        assert len(samples) > 3000
        np.testing.assert_array_equal(samples, np.arange(len(samples)))
        assert f"first {len(samples):,} samples are saved" in message


@pytest.mark.parametrize("name", ["v1.sigmf-meta", "v1.sigmf", "v1.wav", "v1.npy"])
def test_files_of_the_first_release_still_open(name):
    info = assert_holds(FIXTURES / name, [0.5, -0.5j, 0.25 + 0.25j])
    if "sigmf" in name:
        assert (info.scale, info.sample_rate, info.metadata["lab:room"]) == (0.5, 48000, 3)
        assert played(FIXTURES / name).tags[-2:] == [(1, "frame", 12), (2, "pair", (1, 2j))]
