import numpy as np
import pytest
from hypothesis import given, strategies as st

from cptdsp import Tag
from cptdsp.transport.alignment import Aligner

messages = st.lists(st.tuples(st.integers(0, 20), st.booleans()), max_size=25)


@given(st.integers(1, 7), messages)
def test_exactly_the_untouched_slots_come_out(slot, plan):
    aligner, pieces, arrived, first = Aligner(slot), [np.empty(0, int)], set(), 0
    for length, is_lost in plan:
        items = np.arange(first, first + length)
        if not is_lost:
            if first > aligner.expected:
                aligner.jump_to(first)
            pieces.append(aligner.take(items, [Tag(int(n), "index", int(n)) for n in items]))
            arrived.update(items)
        first += length
    out = np.concatenate(pieces).tolist()
    slots = [range(start, start + slot) for start in range(0, first, slot)]
    assert out == [n for each in slots if arrived.issuperset(each) for n in each]

    # The gap tags give back each item's index in the sender's stream.
    skipped = np.zeros(len(out), int)
    for tag in aligner.tags:
        if tag.key == "gap":
            skipped[tag.offset :] += tag.value
    assert (np.arange(len(out)) + skipped).tolist() == out

    indices = [tag for tag in aligner.tags if tag.key == "index"]
    assert [tag.offset for tag in indices] == np.searchsorted(
        out, [t.value for t in indices]
    ).tolist()
    rest = aligner.finish()
    assert sorted(tag.value for tag in aligner.tags if tag.key == "index") == sorted(arrived)
    assert len(out) + (0 if rest is None else len(rest)) + aligner.lost == aligner.expected


def annotation(offset, span):
    return Tag(offset, "annotation", {"core:label": "burst", "core:sample_count": span})


@given(st.integers(1, 7), messages, st.integers(0, 30))
def test_times_and_spans_are_true_of_the_items_that_they_land_on(slot, plan, span):
    aligner, first = Aligner(slot), 1
    # At 4 items a second, item n is from 100 + n / 4 s.
    pieces = [aligner.take(np.arange(1), [Tag(0, "rx_rate", 4.0)])]
    for length, is_lost in plan:
        if length and not is_lost:
            if first > aligner.expected:
                aligner.jump_to(first)
            note = Tag(first, "annotation", {"core:sample_count": span, "ends": first + span})
            time = Tag(first, "rx_time", (100 + first // 4, first % 4 / 4))
            pieces.append(aligner.take(np.arange(first, first + length), [note, time]))
        first += length
    out = np.concatenate(pieces)
    for offset, key, value in aligner.tags:
        if key == "rx_time":
            assert sum(value) == 100 + out[offset] / 4
        if key == "annotation":
            assert out[offset] + value["core:sample_count"] == value["ends"]


RATE, TIME = Tag(0, "rx_rate", 4.0), Tag(5, "rx_time", (100, 0.5))


@pytest.mark.parametrize(
    ("tags", "jump", "expected"),
    [
        ([RATE, TIME], {}, [Tag(4, "rx_time", (102, 0.25))]),
        ([RATE, TIME], {"rate": 4.0}, [Tag(4, "rx_time", (102, 0.25))]),
        ([RATE, TIME], {"rate": 8.0}, []),
        ([RATE, TIME, annotation(5, 99)], {"restarted": True}, []),
        ([TIME, Tag(5, "tx_time", (100, 0.5)), Tag(5, "mark", 1)], {}, [Tag(4, "mark", 1)]),
        ([annotation(4, 10), annotation(5, 7)], {}, [annotation(4, 2)]),
    ],
)
def test_what_becomes_of_the_tags_of_a_broken_slot(tags, jump, expected):
    aligner = Aligner(4)
    aligner.take(np.arange(6), tags)
    aligner.jump_to(9, **jump)
    assert aligner.take(np.arange(9, 16), []).tolist() == [12, 13, 14, 15]
    assert [tag for tag in aligner.tags if tag.key not in ("gap", "rx_rate")] == expected
