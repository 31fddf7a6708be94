import time

import numpy as np
import pytest

from cptdsp import Flowgraph, blocks

random = np.random.default_rng(1)
SENT, JUNK = random.integers(0, 2, (2, 40_000), np.uint8)
CHANCES = random.random(len(SENT))


def counted(received, sent=SENT, **how):
    counter, length = blocks.ErrorCounter(**how), min(len(sent), len(received))
    counter(sent[:length], received[:length])
    return counter


def results(counter):
    return counter.delay, counter.bits, counter.errors, counter.slips


@pytest.mark.parametrize("delay", [0, 1, -1, 700, -3000, 4096, -4096])
@pytest.mark.parametrize("rate", [0, 0.01, 0.3])
def test_the_count_is_exact_at_any_delay(delay, rate):
    flips = rate > CHANCES
    damaged = np.concatenate([JUNK[:5000], SENT ^ flips, JUNK])
    compared = flips[max(-delay, 0) : len(SENT) - max(delay, 0)]
    assert results(counted(damaged[5000 - delay :])) == (delay, len(compared), compared.sum(), 0)


@pytest.mark.parametrize("lost", [1, -1, 2, 40, -40])
def test_a_slip_costs_its_own_bits(lost):
    flips = CHANCES < 0.002
    damaged = SENT ^ flips
    for at in range(20_000, 21_100, 157):
        parts = damaged[:at], JUNK[: max(-lost, 0)], damaged[at + max(lost, 0) :], JUNK
        counter = counted(np.concatenate(parts))
        kept = np.delete(flips, np.arange(at, at + lost))[: len(SENT) + min(lost, 0)]
        assert (counter.delay, counter.slips, counter.bits) == (-lost, 1, len(SENT))
        assert kept.sum() <= counter.errors and -1 <= counter.errors - kept.sum() - abs(lost) <= 0


def test_bad_stretches_are_never_left_out():
    received = SENT.copy()
    for part in (slice(0, 9000), slice(20_000, 25_000), slice(-3000, None)):
        received[part] = JUNK[part]
    wrong = received != SENT
    assert results(counted(received)) == (0, len(SENT), wrong.sum(), 0)
    assert results(counted(received, skip=9000)) == (0, len(SENT) - 9000, wrong[9000:].sum(), 0)


@pytest.mark.parametrize(
    "received",
    [JUNK, np.roll(1 - SENT, 9), 0 * SENT, np.roll(SENT, 5000)],
    ids=["junk", "upside down", "dead", "late"],
)
def test_a_stream_that_never_lines_up_is_half_wrong(received):
    counter = counted(received)
    assert counter.delay is None and abs(counter.rate - 0.5) < 4 * 0.5 / np.sqrt(len(SENT))


def test_bits_that_turn_upside_down_are_all_wrong():
    assert results(counted(1 - SENT)) == (None, 40_000, 40_000, 0)
    assert results(counted(SENT ^ (np.arange(40_000) >= 30_000))) == (0, 40_000, 10_000, 0)


def test_a_loss_of_many_windows_is_not_flattered():
    counter = counted(np.append(np.delete(SENT, np.s_[20_000:23_500]), JUNK))
    assert (counter.delay, counter.slips) == (-3500, 1) and counter.rate >= 3500 / len(SENT)


def test_a_pattern_that_repeats_takes_the_nearest_delay():
    sent = np.resize(SENT[:127], 10_000)
    assert results(counted(np.resize(np.roll(SENT[:127], 5), 10_000), sent)) == (5, 9995, 0, 0)


def test_neither_chunks_nor_reading_change_the_count():
    received = np.delete(np.append(JUNK[:300], SENT ^ (CHANCES < 0.05)), [9000, 15_000, 15_500])
    whole, counter = counted(received, skip=10), blocks.ErrorCounter(skip=10)
    assert np.isnan(counter.rate)
    for places in np.split(np.arange(len(SENT)), np.sort(random.integers(0, len(SENT), 60))):
        counter(SENT[places], received[places])
        assert counter.errors <= counter.bits
    assert results(counter) == results(whole) and whole.delay == 297
    assert whole.errors >= np.sum(CHANCES[10:-297] < 0.05)


def delayed_link(counter, *pace):
    graph = Flowgraph(seed=1)
    graph.connect(blocks.RandomBits(), *pace, counter["sent"])
    graph.connect(pace[-1], blocks.Delay(11), counter["received"])
    return graph


def test_results_can_be_read_during_a_run():
    counter = blocks.ErrorCounter()
    graph, deadline = delayed_link(counter, blocks.Throttle(1e6)), time.monotonic() + 60
    graph.start()
    while counter.bits < 20_000 and time.monotonic() < deadline:
        time.sleep(0.005)
    during = results(counter)
    graph.stop()
    graph.wait()
    assert (during[0], during[2]) == (11, 0) and 20_000 <= during[1] <= counter.bits


@pytest.mark.slow
def test_results_come_back_from_another_process_run_after_run():
    counter = blocks.ErrorCounter()
    graph = delayed_link(counter, blocks.Head(50_000))
    graph.place("counting", counter)
    for _ in range(2):
        graph.run()
        assert results(counter) == (11, 49_989, 0, 0)
