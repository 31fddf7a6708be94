import numpy as np
import pytest
from scipy.signal import max_len_seq

from cptdsp import BlockError, Flowgraph, ParameterError, blocks, testing

BITS = np.random.default_rng(1).integers(0, 2, 2400, np.uint8)


def test_random_bits_are_fair_and_independent():
    signs = 2.0 * blocks.RandomBits(seed=3)(1 << 16) - 1
    products = [signs.mean(), *(np.mean(signs[lag:] * signs[:-lag]) for lag in range(1, 130))]
    assert np.abs(products).max() < 4.5 / 256
    assert abs(np.mean(signs * (2.0 * blocks.RandomBits(seed=4)(1 << 16) - 1))) < 4.5 / 256


@pytest.mark.parametrize("order", ["big", "little"])
def test_packing_is_numpys(order):
    packed = blocks.PackBits(low_first=order == "little")(BITS)
    assert np.array_equal(packed, np.packbits(BITS, bitorder=order))
    assert np.array_equal(blocks.UnpackBits(low_first=order == "little")(packed), BITS)


def test_a_list_of_bits_feeds_a_graph():
    graph, sink = Flowgraph(), blocks.VectorSink()
    graph.connect(blocks.VectorSource([0, 1] * 4, sample_rate=800), blocks.PackBits(), sink)
    graph.run()
    assert (sink.data.tolist(), sink.tags) == ([0x55], [(0, "rx_rate", 100)])


@pytest.mark.parametrize(
    "make",
    [
        blocks.PackBits,
        blocks.ManchesterEncoder,
        blocks.ManchesterDecoder,
        blocks.DifferentialEncoder,
        blocks.DifferentialDecoder,
        lambda: blocks.Scrambler((4, 7)),
        lambda: blocks.Mapper("qpsk"),
        lambda: blocks.SyncWordFinder("101"),
        lambda: blocks.AppendCRC("CRC-8", 8, bits=True),
    ],
)
def test_bytes_are_not_taken_for_bits(make):
    with pytest.raises(BlockError, match=r"UnpackBits|2 for bits"):
        make()(np.uint8([0, 1, 0, 2, 0, 0, 1, 1]))


@pytest.mark.parametrize("modulus", [2, 3, 4, 256])
def test_differential_coding_is_a_running_sum(modulus):
    x = np.random.default_rng(2).integers(0, modulus, 500)
    coded = blocks.DifferentialEncoder(modulus)(x)
    assert np.array_equal(coded, np.cumsum(x) % modulus)
    turned = (coded.astype(int) + 1) % modulus
    assert np.array_equal(blocks.DifferentialDecoder(modulus)(turned)[1:], x[1:])


def test_nrzi_changes_on_a_zero():
    line = blocks.DifferentialEncoder(invert=True)(BITS)
    assert np.array_equal(np.diff(line, prepend=0) != 0, BITS == 0)
    assert np.array_equal(blocks.DifferentialDecoder(invert=True)(line), BITS)


@pytest.mark.parametrize("invert", [False, True])
def test_manchester_is_the_data_against_a_clock(invert):
    chips = blocks.ManchesterEncoder(invert=invert)(BITS)
    assert np.array_equal(chips, np.repeat(BITS, 2) ^ np.tile([1, 0], len(BITS)) ^ invert)
    assert np.array_equal(blocks.ManchesterDecoder(invert=invert)(chips), BITS)
    assert np.array_equal(blocks.ManchesterDecoder(invert=invert)(chips + 5.0), 2.0 * BITS - 1)


def test_manchester_finds_its_pairs_after_a_slip_and_keeps_them_through_errors():
    chips = blocks.ManchesterEncoder()(BITS)
    chips[::50] ^= 1
    y = blocks.ManchesterDecoder(align=True)(np.delete(chips, [0, 2001]))
    assert np.array_equal(y[30:1000], BITS[30:1000])
    assert np.array_equal(y[1030:], BITS[1031:])


def test_a_scrambler_follows_its_equation_and_needs_no_start():
    y = blocks.Scrambler((0, 12, 17))(BITS)
    padded = np.append(np.zeros(17, np.uint8), y)
    assert np.array_equal(y, BITS ^ padded[5:-12] ^ padded[:-17])
    assert np.array_equal(blocks.Descrambler((12, 17))(y[100:])[17:], BITS[117:])
    y[500] ^= 1
    assert np.flatnonzero(blocks.Descrambler((12, 17))(y) ^ BITS).tolist() == [500, 512, 517]


def test_additive_sequences_are_the_standards():
    zeros = np.zeros(1000, np.uint8)
    prbs = blocks.Scrambler((5, 9), additive=True)(zeros)
    assert np.array_equal(prbs, max_len_seq(9, length=1009, taps=[4])[0][9:])
    # DVB loads 100101010000000, stage 1 first, and its sequence begins 03 F6.
    dvb = blocks.Scrambler((14, 15), additive=True, initial=0b10101001, period=16)(zeros[:48])
    assert np.packbits(dvb).tobytes().hex() == "03f6" * 3


def test_the_longest_register_round_trips_from_any_start():
    how = {"additive": True, "initial": 2**63 + 1, "period": 777}
    y = blocks.Scrambler((63, 64), **how)(BITS)
    assert (y ^ BITS)[[0, 1, 62, 777]].tolist() == [1, 0, 1, 1]
    assert np.array_equal(testing.run_block(blocks.Descrambler((63, 64), **how), y).data, BITS)


@pytest.mark.parametrize(
    ("taps", "how", "message"),
    [
        (0x21, {}, "exponents"),
        ((), {}, "exponents"),
        ((3, 65), {}, "at most 64"),
        ((4, 7), {"initial": 128}, "at most 127"),
        ((4, 7), {"additive": True, "initial": 0}, "at least 1"),
    ],
)
def test_an_impossible_register_is_refused(taps, how, message):
    with pytest.raises(ParameterError, match=message):
        blocks.Scrambler(taps, **how)
