import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra import numpy as arrays

from cptdsp.transport import pmt
from tests.transport.golden import AWKWARD, exactly, expected_value, manifest

leaves = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.complex_numbers()
    | st.text()
    | st.binary()
    | arrays.arrays(
        st.sampled_from(["?", "i2", "u8", "f4", "c16"]), arrays.array_shapes(min_dims=0, max_side=3)
    )
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


def through_hints(value):
    writer = pmt.Writer(spare_gnuradio=True)
    writer.write(value)
    reader = pmt.Reader(writer.data)
    reader.hints = writer.hints
    return reader.read()


def test_golden_pmts_decode_to_their_values_and_encode_back(shared):
    entries = manifest(shared)["pmt"] + manifest(shared)["zmq_messages"]
    assert len(entries) == 46
    for entry in entries:
        data = (shared / "gnuradio" / entry["file"]).read_bytes()
        value = pmt.decode(data)
        assert exactly(value) == exactly(expected_value(entry["expected"])), entry["file"]
        assert pmt.encode(value) == data, entry["file"]


def test_decode_at_steps_through_pmts():
    data = b"junk" + pmt.encode("ab") + pmt.encode(7)
    assert pmt.decode_at(data, 4) == ("ab", 9)
    assert pmt.decode_at(data, 9) == (7, 14)
    with pytest.raises(pmt.PMTError, match="5 bytes are left over"):
        pmt.decode(data[4:])


@pytest.mark.parametrize("value", AWKWARD, ids=lambda value: type(value).__name__)
def test_hints_restore_values_that_have_no_pmt(value):
    assert exactly(through_hints(value)) == exactly(value)


@given(values)
def test_any_value_survives(value):
    assert exactly(through_hints(value)) == exactly(value)


def test_without_hints_the_nearest_pmt_is_read():
    assert exactly(pmt.decode(pmt.encode(np.float32(0.5)))) == exactly(0.5)
    assert pmt.decode(pmt.encode("x" * 1025)).tobytes() == b"x" * 1025


def test_a_long_list_is_not_deep():
    chain = b"\x07\x00" * 5000 + b"\x06"
    assert pmt.decode(chain) == [True] * 5000


def test_other_pad_lengths_are_read():
    assert pmt.decode(bytes.fromhex("0a 02 00000001 03 000000 0102")).tolist() == [258]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x0e", "no PMT type"),
        (bytes.fromhex("0a 88 00000000 01 00"), "no element type"),
        (bytes.fromhex("0a 0b ffffffff 01 00"), "cut short"),
        (bytes.fromhex("08 ffffffff 06"), "cut short"),
        (bytes.fromhex("09 06"), "dict breaks off"),
        (bytes.fromhex("0c 00000001") * 10_000, "deeper than the limit of 32"),
        (b"\x07" * 10_000, "deeper than the limit of 32"),
        (b"\x07\x06" * 10_000 + b"\x00", "deeper than the limit of 32"),
    ],
    ids=range(8),
)
def test_bad_bytes_are_named_and_cost_little(data, message):
    tracemalloc.start()
    with pytest.raises(pmt.PMTError, match=message):
        pmt.decode(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


def test_the_number_of_values_is_limited(monkeypatch):
    monkeypatch.setattr(pmt, "MAX_VALUES", 100)
    with pytest.raises(pmt.PMTError, match="limit of 100"):
        pmt.decode(bytes.fromhex("08 00001000") + b"\x06" * 4096)
    with pytest.raises(pmt.PMTError, match="limit of 100"):
        pmt.encode([None] * 100)


def test_what_cannot_be_written_is_refused():
    circle = []
    circle.append(circle)
    for value, message in [
        ({1, 2}, "a set cannot"),
        (np.array([None]), "NumPy object cannot"),
        (circle, "deeper"),
        (dict.fromkeys(range(5000)), "4096 entries"),
    ]:
        with pytest.raises(pmt.PMTError, match=message):
            pmt.encode(value)


@given(values, st.data())
def test_every_cut_is_noticed(value, data):
    whole = pmt.encode(value)
    with pytest.raises(pmt.PMTError):
        pmt.decode(whole[: data.draw(st.integers(0, len(whole) - 1))])
