import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from cptdsp import Flowgraph, ParameterError, WiringError, blocks, testing
from tests.blocks.signals import assert_close, noise

A, B, X = noise(300, seed=1), noise(300, seed=2), noise(300, np.float32, seed=3)
OPERATIONS = [
    (blocks.Add, np.add),
    (blocks.Subtract, np.subtract),
    (blocks.Multiply, np.multiply),
    (blocks.Divide, np.divide),
]


@pytest.mark.slow
@pytest.mark.parametrize(("block", "ufunc"), OPERATIONS)
def test_real_meets_complex_in_either_order(block, ufunc):
    for a, b in itertools.product([A, X], [B, X[::-1]]):
        y = block()(a, b)
        assert y.dtype == ufunc(a, b).dtype
        np.testing.assert_allclose(y, ufunc(a, b), rtol=5e-7)


@pytest.mark.slow
def test_many_inputs_are_taken_in_order():
    y = testing.check_block(blocks.Add(4), X, A, X[::-1], B).data
    assert np.array_equal(y, X + A + X[::-1] + B)
    assert_close(testing.check_block(blocks.Multiply(3), A, X, B).data, A * X * B)
    rows, add = np.arange(30 * 6, dtype=np.int16).reshape(30, 3, 2), blocks.Add(30)
    assert np.array_equal(add(*rows), rows.sum(axis=0))
    assert [port.name for port in add.inputs[24:28]] == ["y", "z", "aa", "ab"]


def test_dividing_by_a_complex_zero_does_not_end_the_run():
    y = blocks.Divide()(np.complex64([1, 0, 1e30j]), np.complex64([0, 0, 1e30]))
    assert np.isfinite(y).tolist() == [False, False, True] and y[2] == 1j


def test_a_constant_is_added_in_the_streams_own_type():
    block = blocks.AddConstant(1 - 2j)
    assert np.array_equal(block(A), A + np.complex64(1 - 2j))
    block.constant = 3
    assert np.array_equal(block(A), A + 3)
    assert blocks.AddConstant(-1)(np.uint8([0, 7])).tolist() == [255, 6]
    with pytest.raises(ParameterError, match=r"float32 cannot hold sums with 1j; blocks.Convert"):
        blocks.AddConstant(1j)(X)


def test_what_does_not_mix_is_refused():
    with pytest.raises(WiringError, match=r"'b' of add takes complex64.*gives float64"):
        blocks.Add()(A, X.astype(float))
    with pytest.raises(WiringError, match="int64 cannot hold a quotient"):
        blocks.Divide()([1], [2])
    with pytest.raises(ParameterError, match="at least 2 and at most 128"):
        blocks.Add(1)


@pytest.mark.parametrize("ports", ["ab", pytest.param("ba", marks=pytest.mark.slow)])
def test_a_list_of_reals_modulates_a_carrier(ports):
    graph, mixer, sink = Flowgraph(), blocks.Multiply(), blocks.VectorSink()
    graph.connect(blocks.VectorSource(X.tolist()), mixer[ports[0]], sink)
    graph.connect(blocks.ToneSource(0.01), blocks.Head(300), mixer[ports[1]])
    graph.run()
    assert_close(sink.data, X * np.exp(2j * np.pi * 0.01 * np.arange(300)))


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"chunk": 7, "threads": 1}])
def test_complex_feedback_makes_a_real_sum_complex(how):
    graph, sink, add, turn = Flowgraph(), blocks.VectorSink(), blocks.Add(), blocks.Multiply()
    pole = np.complex64(0.6 + 0.7j)
    graph.connect(blocks.VectorSource(X), add["a"], sink)
    graph.connect(blocks.VectorSource([pole], repeat=True), turn["b"])
    graph.connect(add, blocks.Conjugate(), blocks.Conjugate(), turn["a"], blocks.Delay(1), add["b"])
    for _ in range(2):
        graph.run(**how)
        assert_close(sink.data, lfilter([1], [1, -pole], X))


@pytest.mark.slow
def test_real_feedback_joins_a_complex_sum_of_three():
    graph, sink, add = Flowgraph(), blocks.VectorSink(), blocks.Add(3)
    graph.connect(blocks.VectorSource(A), add["b"], sink)
    graph.connect(blocks.VectorSource(X), add["c"])
    graph.connect(add, blocks.Real(), blocks.MultiplyConstant(0.5), blocks.Delay(1), add["a"])
    graph.run()
    assert_close(sink.data, lfilter([1], [1, -0.5], A.real + X) + 1j * A.imag)
