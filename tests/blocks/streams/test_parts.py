import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, WiringError, blocks
from tests.blocks.signals import noise

X = noise(1000)
PARTS = [
    (blocks.Magnitude, np.abs),
    (blocks.Power, lambda x: abs(x) ** 2),
    (blocks.Phase, np.angle),
    (blocks.Real, np.real),
    (blocks.Imag, np.imag),
    (blocks.Conjugate, np.conj),
    (blocks.Decibels, lambda x: 20 * np.log10(abs(x))),
]


@pytest.mark.parametrize(("block", "formula"), PARTS)
def test_a_part_is_numpys(block, formula):
    y = block()(X)
    assert y.dtype == formula(X).dtype
    np.testing.assert_allclose(y, formula(X.astype(complex)), rtol=3e-7, atol=4e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("block", "formula"), PARTS)
def test_a_part_of_real_vectors(block, formula):
    x = X.real.reshape(-1, 4)
    made = block(amplitude=True) if block is blocks.Decibels else block()
    np.testing.assert_allclose(made(x), formula(x.astype(float)), rtol=3e-7, atol=4e-7)


def test_levels_hold_over_the_whole_range_of_float32():
    size = np.logspace(-37, 37, 5000)
    x = (size * np.exp(1j)).astype(np.complex64)
    np.testing.assert_allclose(blocks.Magnitude()(x), size, rtol=2e-7)
    np.testing.assert_allclose(blocks.Phase()(x), 1, atol=5e-7)
    np.testing.assert_allclose(blocks.Decibels(floor=-999)(x), 20 * np.log10(size), 2e-7, 2e-6)


def test_decibels_have_a_floor_that_changes_live():
    block = blocks.Decibels(floor=-30)
    y = block([0, -5, 1e-4, 0.01, 1, np.inf, np.nan])
    np.testing.assert_array_equal(y, [-30, -30, -30, -20, 0, np.inf, np.nan])
    block.floor = -10
    assert block([0.01]) == -10


def test_to_complex_keeps_an_infinity_to_its_own_part():
    y = blocks.ToComplex(2)([1, np.inf], [np.inf, 2])
    assert y.view(np.float32).tolist() == [1, np.inf, np.inf, 2]


def test_numpys_doubles_narrow_on_their_way_through_vectors():
    graph, sink = Flowgraph(), blocks.VectorSink()
    row = blocks.StreamToVector(2), blocks.Power(), blocks.Decibels(), blocks.VectorToStream()
    graph.connect(blocks.VectorSource([10j, 1, 100, 0.1]), *row, sink)
    graph.run()
    np.testing.assert_allclose(sink.data, [20, 0, 40, -20], atol=1e-5)


def test_convert_rounds_to_even_saturates_and_zeroes_nan():
    x = [0.5, 1.5, -2.5, 32766.6, 32767.5, -32768.6, 1e30, np.inf, -np.inf, np.nan]
    top, bottom = 32767, -32768
    assert blocks.Convert(np.int16)(x).tolist() == [0, 2, -2, top, top, bottom, top, top, bottom, 0]


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64, np.uint64])
def test_convert_against_pythons_exact_integers(dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    whole = [-(2**63), -(2**31) - 1, -1, 0, 254, 255, 256, 2**31, 2**53 + 1, 2**63 - 1]
    for x in (whole, [*map(float, whole), 2.0**64, 2.0**63 - 1024]):
        assert blocks.Convert(dtype)(x).tolist() == [min(max(int(v), low), high) for v in x]


@pytest.mark.slow
def test_convert_scales_live_and_takes_every_kind():
    block = blocks.Convert(np.int8)
    assert block([100, 300]).tolist() == [100, 127]
    block.scale = 0.25
    assert block([100, 303]).tolist() == [25, 76]
    assert blocks.Convert(np.float32, scale=1 / 128)(np.int8([[64, -128]])).tolist() == [[0.5, -1]]
    assert blocks.Convert(np.uint8)([True, False]).tolist() == [1, 0]
    assert blocks.Convert(np.complex64)([2.0]).tolist() == [2]
    assert blocks.Convert(np.complex64, scale=2)([complex(np.inf, 1)]) == complex(np.inf, 2)


def test_convert_refuses_to_lose_an_imaginary_part():
    with pytest.raises(WiringError, match=r"blocks.Real\(\) or blocks.Magnitude"):
        blocks.Convert(np.float32)(X)
    for dtype in (None, "nonsense", str, np.float16):
        with pytest.raises(ParameterError, match="a type such as"):
            blocks.Convert(dtype)


@pytest.mark.parametrize(
    ("data", "reader", "mend"),
    [
        (np.int16([1]), blocks.Magnitude, r"fed int16; blocks.Convert\(np.float32\)"),
        (np.clongdouble([1]), blocks.Magnitude, r"blocks.Function\(np.complex64\)"),
        (np.float32([1]), blocks.AWGN, r"gives float32; blocks.Convert\(np.complex64\)"),
        (X, blocks.ToComplex, r"blocks.Real\(\) or blocks.Magnitude\(\)"),
        (X.reshape(-1, 4), blocks.AWGN, r"blocks.VectorToStream\(\)"),
        (np.float16([1]), lambda: blocks.Repeat(2), "cannot move float16"),
        (X, blocks.VectorToStream, "takes vectors, but is fed plain complex64"),
    ],
)
def test_a_wrong_type_names_the_block_that_mends_it(data, reader, mend):
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(data), reader(), blocks.NullSink())
    with pytest.raises(WiringError, match=mend):
        graph.run()
