import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from cptdsp import CptdspError, CptdspWarning, ParameterError, cpt
from cptdsp.captures import FileSource
from cptdsp.experiments import detect, record, stream
from cptdsp.transport import PipeError
from tests.transport.peers import bare, header, new_address

STORED = np.random.default_rng(1).integers(256, size=2000, dtype=np.uint8)
SAMPLES = ((STORED - 128.0) / 128).astype(np.float32).view(np.complex64)
PATIENT = {"timeout_s": 60}


@pytest.fixture
def capture(tmp_path):
    path = tmp_path / "g001_433.92M_250k.cu8"
    STORED.tofile(path)
    return path


@pytest.fixture
def address():
    with new_address("ipc") as text:
        yield text


@pytest.fixture
def background():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


def facts(path):
    source = FileSource(path)
    return source.info.sample_rate, source.info.center_frequency, source.read().tolist()


def test_converting_carries_rate_frequency_and_metadata(capture, tmp_path):
    first, second, counts = tmp_path / "a.sigmf-meta", tmp_path / "b.sigmf-meta", []
    assert stream(capture, first, progress=counts.append).samples == 1000 == counts[-1]
    meta = json.loads(first.read_text())
    meta["global"]["core:author"] = "the lab"
    meta["annotations"] = [{"core:sample_start": 30, "core:sample_count": 5, "core:label": "door"}]
    first.write_text(json.dumps(meta))
    stream(first, second, output_format="sc16", start=10, length=100)
    assert facts(second) == (250e3, 433.92e6, SAMPLES[10:110].tolist())
    meta = json.loads(second.read_text())
    assert (meta["global"]["core:datatype"], meta["global"]["core:author"]) == (
        "ci16_le",
        "the lab",
    )
    assert [(a["core:sample_start"], a["core:label"]) for a in meta["annotations"]] == [
        (20, "door")
    ]


def test_a_lone_format_goes_to_the_end_that_needs_it(capture, tmp_path):
    stream(capture, tmp_path / "out.bin", format="cs8")
    assert np.fromfile(tmp_path / "out.bin", np.int8).tolist() == (STORED - 128.0).tolist()
    stream(tmp_path / "out.bin", tmp_path / "out.cf32", format="cs8")
    assert np.fromfile(tmp_path / "out.cf32", np.complex64).tolist() == SAMPLES.tolist()
    with pytest.warns(CptdspWarning, match="read as ci8, though it says cu8"):
        stream(capture, tmp_path / "out.sigmf-meta", format="cs8")


def test_nothing_is_overwritten_without_leave_and_never_the_source(capture, tmp_path):
    (tmp_path / "old.cf32").write_bytes(b"old")
    with pytest.raises(CptdspError, match="exists"):
        stream(capture, tmp_path / "old.cf32")
    with pytest.raises(CptdspError, match="also an input"):
        stream(capture, capture, overwrite=True)
    with pytest.raises(ParameterError, match="fill the disk"):
        stream(capture, tmp_path / "new.cf32", repeat=True)
    assert (tmp_path / "old.cf32").read_bytes() == b"old"
    assert capture.read_bytes() == STORED.tobytes()


@pytest.mark.parametrize("wire", [None, "sc16", "cf64", "cu8"])
def test_through_a_pipe(capture, tmp_path, address, background, wire):
    sent = background(stream, capture, address, output_format=wire, throttle=True, pipe=PATIENT)
    copy = tmp_path / "copy.sigmf-meta"
    assert stream(address, copy, format=wire, pipe=PATIENT) == sent.result()
    assert facts(copy) == (250e3, 433.92e6, SAMPLES.tolist())


def test_a_pipe_is_cut_swapped_and_relabelled_like_a_file(capture, tmp_path, address, background):
    sent = background(stream, capture, address, repeat=True, pipe={"receiver_may_leave": True})
    copy = tmp_path / "copy.sigmf-meta"
    stream(address, copy, start=990, length=20, swap_iq=True, sample_rate=1e6, pipe=PATIENT)
    expected = np.roll(SAMPLES, 10)[:20]
    assert facts(copy) == (1e6, 433.92e6, (expected.imag + 1j * expected.real).tolist())
    assert sent.result().samples >= 1010


def test_too_few_samples_on_a_pipe_is_an_error_and_they_are_kept(capture, address, background):
    sent, copy = background(stream, capture, address, pipe=PATIENT), capture.with_name("x.cf32")
    with pytest.raises(PipeError, match="after 1,000 of the 1,001 samples"):
        stream(address, copy, length=1001, pipe=PATIENT)
    assert sent.result().samples == 1000
    assert copy.read_bytes() == SAMPLES.tobytes()


def test_what_came_before_a_failure_is_kept(tmp_path, address, background):
    copy = tmp_path / "copy.cf32"
    with bare(zmq.PUSH, address, bind=True) as sender:
        result = background(stream, address, copy, pipe=PATIENT)
        sender.send(header(0) + SAMPLES.tobytes())
        sender.send(header(1500) + SAMPLES.tobytes())
        with pytest.raises(PipeError, match="500 items were lost"):
            result.result()
    assert copy.read_bytes() == SAMPLES.tobytes()


def test_record_into_detect_over_a_pipe_and_by_way_of_integers(tmp_path, address, background):
    scenario, path = cpt.Scenario(scheme="a-cpt-d"), tmp_path / "uplink.sigmf-meta"
    record(tmp_path / "plain.cf32", scenario, slots=5000, seed=1)
    sent = background(record, address, scenario, slots=5000, seed=1, pipe=PATIENT)
    expected = detect(tmp_path / "plain.cf32", scenario).digest
    assert detect(address, scenario, pipe=PATIENT).digest == expected
    assert sent.result().slots == 5000

    record(path, scenario, slots=5000, format="ci16_le", seed=1)
    sent = background(stream, path, address, pipe=PATIENT)
    assert detect(address, scenario, pipe=PATIENT).digest == detect(path).digest
    sent.result()


def test_detect_keeps_its_slots_across_a_gap(tmp_path, address, background):
    scenario, path = cpt.Scenario(scheme="u-cpt"), tmp_path / "uplink.cf32"
    record(path, scenario, slots=100, seed=1)
    whole, symbols = detect(path, scenario), np.fromfile(path, np.complex64)
    with pytest.warns(CptdspWarning):
        with bare(zmq.XPUB, address, bind=True) as sender:
            result = background(detect, address, scenario, pipe={"pattern": "pub", **PATIENT})
            sender.recv()
            sender.send(header(0) + symbols[:64].tobytes())
            sender.send(header(99) + symbols[99:].tobytes())
        got = result.result()
    kept = [*range(10), *range(17, 100)]
    assert (got.slot.tolist(), got.slots_lost) == (kept, 7)
    assert got.k_relaxed.tolist() == whole.k_relaxed[kept].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pipe": {"patern": "pub"}}, "did you mean 'pattern'"),
        ({"format": "wav"}, "cannot carry wav"),
        ({"repeat": True}, "cannot be repeated"),
        ({"throttle": True}, "needs the sample rate"),
    ],
)
def test_what_a_pipe_cannot_do_is_refused(tmp_path, address, options, message):
    with pytest.raises(ParameterError, match=message):
        stream(address, tmp_path / "x.cf32", **options)
