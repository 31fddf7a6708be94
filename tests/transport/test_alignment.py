import numpy as np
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
