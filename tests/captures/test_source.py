import os
import pickle
import subprocess
import sys
import threading
import unicodedata

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning, Flowgraph, blocks
from cptdsp.captures import CaptureError, FileSource, mean_power
from cptdsp.testing import check_block
from tests.captures.makers import (
    DATA,
    PAIRS,
    SAMPLES,
    assert_holds,
    chunk,
    fmt,
    played,
    riff,
    run,
    save,
    sigmf_pair,
)


@pytest.mark.parametrize(
    ("extensions", "dtype", "zero", "full"),
    [
        ("cu8 CU8 complex16u", "u1", 128, 128),
        ("cs8 sc8 C8 complex16s", "i1", 0, 128),
        ("cs16 sc16 C16 complex32s", "<i2", 0, 32768),
        ("complex32u", "<u2", 32768, 32768),
        ("cfile cf32 fc32 complex", "<f4", 0, 1),
        ("cf64", "<f8", 0, 1),
    ],
)
def test_an_extension_or_its_name_as_a_format_gives_the_type(
    tmp_path, extensions, dtype, zero, full
):
    values = np.array([1, 127, 0, 5], dtype)
    expected = ((values.astype(float) - zero) / full).view(complex)
    for extension in extensions.split():
        info = assert_holds(save(tmp_path / f"mesure à 1.5 m.{extension}", values), expected)
        assert (info.sample_rate, info.center_frequency, info.duration_s) == (None, None, None)
        assert_holds(save(tmp_path / "x.bin", values), expected, format=extension)


def test_real_extensions_and_q11(tmp_path):
    assert not assert_holds(save(tmp_path / "x.s16", DATA), PAIRS / 32768).is_complex
    assert_holds(save(tmp_path / "x.f32", np.float32([3, -1])), [3, -1])
    assert_holds(save(tmp_path / "x.u8", bytes([0, 192])), [-1, 0.5])
    assert_holds(save(tmp_path / "x.bin", np.int16([1024, -2048])), [0.5 - 1j], format="sc16q11")


@pytest.mark.parametrize("name", ["x.bin", "x.dat", "x.raw", "x.iq", "x.data", "x.c64", "x"])
def test_an_ambiguous_extension_asks_for_the_format(tmp_path, name):
    with pytest.raises(CaptureError, match="--format"):
        FileSource(save(tmp_path / name, DATA))


def test_a_known_tools_whole_name_settles_an_ambiguous_extension(tmp_path):
    gqrx = save(tmp_path / "gqrx_20010909_014640_145000000_96000_fc.raw", SAMPLES.astype("<c8"))
    assert played(gqrx).tags == [
        (0, "rx_rate", 96e3),
        (0, "rx_freq", 145e6),
        (0, "rx_time", (10**9, 0)),
    ]
    assert_holds(gqrx)
    assert FileSource(save(tmp_path / "gfile001.data", DATA)).info.format == "cu8"


def test_satdumps_real_extensions_hold_i_and_q(tmp_path):
    path = save(tmp_path / "2024-03-04_05-06-07_2400000SPS_137900000Hz.s16", DATA)
    assert assert_holds(path).sample_rate == 2.4e6
    assert_holds(path, PAIRS / 32768, format="s16")


def test_the_caller_wins_over_the_name(tmp_path):
    path = save(tmp_path / "g001_433.92M_250k.cu8", DATA)
    sink = played(path, format="sc16", sample_rate=1e6, center_frequency=0)
    np.testing.assert_array_equal(sink.data, SAMPLES)
    assert sink.tags == [(0, "rx_rate", 1e6), (0, "rx_freq", 0)]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_portapack_sidecar_is_read_however_it_was_saved(tmp_path, encoding):
    text = "center_frequency = 433920000\r\nlatitude=1.5\r\n\r\nsample_rate=500000\r\n"
    sidecar = save(tmp_path / "a.1.Txt", text.encode(encoding))
    for path in (save(tmp_path / "a.1.C16", DATA), sidecar):
        info = assert_holds(path)
        assert (info.sample_rate, info.center_frequency) == (500e3, 433.92e6)


@pytest.mark.parametrize("value", ["500.000", "fast", "0", "1\nsample_rate=2"])
def test_an_unclear_sidecar_value_is_unknown(tmp_path, value):
    save(tmp_path / "a.TXT", f"sample_rate={value}".encode())
    with pytest.warns(CptdspWarning, match="unclear"):
        assert FileSource(save(tmp_path / "a.C16", DATA)).info.sample_rate is None


def test_a_partial_last_sample_is_reported_and_an_empty_file_is_empty(tmp_path):
    with pytest.warns(CptdspWarning, match="3 bytes were left over"):
        assert_holds(save(tmp_path / "x.cs16", DATA + b"abc"))
    empty = save(tmp_path / "empty.cu8", b"")
    assert len(played(empty, repeat=True).data) == 0
    assert mean_power(FileSource(empty)) == [None]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.cu8", None, "no file"),
        (".", None, "folder"),
        ("x.cu8.gz", b"\x1f\x8b", "compressed"),
        ("x.cf32", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("x.wav", b"", "empty"),
    ],
)
def test_what_is_no_capture_is_explained(tmp_path, name, content, message):
    if content is not None:
        save(tmp_path / name, content)
    with pytest.raises(CaptureError, match=message):
        FileSource(tmp_path / name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "cs17"}, "unknown format"),
        ({"start": 101}, "has 100 samples"),
        ({"length": -1}, "length"),
        ({"channel": 1}, "channel"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"repeat": 3}, "repeat"),
        ({"format": "s16", "swap_iq": True}, "real samples"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(CptdspError, match=message):
        FileSource(save(tmp_path / "x.cs16", DATA), **options)


def test_accents_match_in_either_unicode_form(tmp_path):
    sigmf_pair(tmp_path, stem=unicodedata.normalize("NFD", "été"))
    assert_holds(tmp_path / unicodedata.normalize("NFC", "été.sigmf-meta"))


@pytest.mark.parametrize("datatype", ["ci16_le", "cf32_le"])
def test_start_length_repeat_and_swap_do_not_depend_on_chunks(tmp_path, datatype):
    path = sigmf_pair(
        tmp_path,
        DATA if datatype == "ci16_le" else SAMPLES.astype("<c8"),
        datatype=datatype,
        sample_rate=8,
        captures=[
            {"sample_start": 0, "frequency": 1, "datetime": "2001-09-09T01:46:40Z"},
            {"sample_start": 5, "frequency": 2},
            {"sample_start": 20, "frequency": 3},
            {"sample_start": 40, "frequency": 4},
        ],
        annotations=[
            {"sample_start": 8, "sample_count": 7},
            {"sample_start": 1, "sample_count": 9},
        ],
    )
    data, tags = check_block(FileSource(path, start=10, length=30, repeat=True, swap_iq=True), 60)
    np.testing.assert_array_equal(data, np.tile(1j * SAMPLES[10:40].conj(), 2))
    one_pass = [
        (0, "annotation", {"core:sample_count": 5}),
        (0, "rx_freq", 2),
        (0, "rx_rate", 8),
        (0, "rx_time", (10**9 + 1, 0.25)),
        (10, "rx_freq", 3),
    ]
    assert sorted(tags) == one_pass + [(offset + 30, *rest) for offset, *rest in one_pass]


def test_a_source_knows_its_length_and_can_move_to_another_process(tmp_path):
    source = FileSource(save(tmp_path / "x.cs16", DATA), start=90, length=50)
    assert (source.length, source.info.samples) == (10, 100)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(source)).read(), SAMPLES[90:])


def test_a_file_that_shrinks_ends_the_stream_with_a_warning(tmp_path):
    path = save(tmp_path / "x.cf32", SAMPLES.astype("<c8"))
    source = FileSource(path)
    os.truncate(path, 8 * 40 + 3)
    with pytest.warns(CptdspWarning, match="inside a"), pytest.warns(match="after 40 of 100"):
        np.testing.assert_array_equal(run(source, blocks.VectorSink()).data, SAMPLES[:40])


def test_mean_power_leaves_out_what_is_not_finite(tmp_path):
    path = save(tmp_path / "x.cf32", np.complex64([3 + 4j, np.nan, 1, np.inf]))
    with pytest.warns(CptdspWarning, match="2 samples"):
        assert mean_power(FileSource(path)) == [13]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.slow
def test_the_last_800_mb_of_five_gigabytes_stream_in_bounded_memory(tmp_path):
    with (tmp_path / "big.cf32").open("wb") as file:
        file.seek(5 * 10**9 - 8)
        file.write(np.complex64(1 + 2j))
    script = """if True:
        from cptdsp import Flowgraph, blocks, captures
        graph, sink = Flowgraph(), blocks.VectorSink()
        source = captures.FileSource("big.cf32", start=525_000_000)
        graph.connect(source, blocks.Skip(100_000_000 - 1), sink)
        graph.run()
        print(sink.data[0], open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    (tmp_path / "big.cf32").unlink()
    last, peak_kb = output.split()
    assert complex(last) == 1 + 2j
    assert int(peak_kb) < 400_000


@pytest.fixture
def piped(tmp_path):
    """Return a named pipe into which a thread drips the content, splitting samples."""
    threads = []

    def pipe(content):
        def drip():
            with path.open("wb", buffering=0) as file:
                for start in range(0, len(content), 7):
                    file.write(content[start : start + 7])
                    threading.Event().wait(0.0005)

        os.mkfifo(path := tmp_path / "pipe")
        threads.append(threading.Thread(target=drip, daemon=True))
        threads[-1].start()
        return path

    yield pipe
    for thread in threads:
        thread.join(10)


def test_a_pipe_gives_whole_samples_and_reports_the_rest(piped):
    with pytest.warns(CptdspWarning, match="1 byte was left over"):
        sink = played(piped(DATA + b"x"), format="sc16", start=3, sample_rate=5)
    np.testing.assert_array_equal(sink.data, SAMPLES[3:])
    assert sink.tags == [(0, "rx_rate", 5)]


@pytest.mark.parametrize(
    "body",
    [
        chunk(b"data", DATA) + chunk(b"LIST", b"INFOabc"),
        chunk(b"data", DATA, size=0xFFFFFFFF),
        chunk(b"data", DATA, size=40),
        b"".join(chunk(b"kiwi", bytes(10)) + chunk(b"data", DATA[i : i + 200]) for i in (0, 200)),
    ],
    ids=["notes after", "streamed", "placeholder size", "KiwiSDR"],
)
def test_a_pipe_may_carry_wav(piped, body):
    assert assert_holds(piped(riff(fmt(), body))).sample_rate == 48000


def test_a_silent_pipe_can_be_stopped(tmp_path):
    os.mkfifo(tmp_path / "pipe.cu8")
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(FileSource(tmp_path / "pipe.cu8"), sink)
    graph.start()
    graph.stop()
    graph.wait()
    assert len(sink.data) == 0
