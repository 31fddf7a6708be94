import hashlib
import time

import numpy as np
import pytest

from cptdsp import BlockError, ParameterError, Tag, WiringError, blocks
from cptdsp.testing import run_block

A, B = np.random.default_rng(1).standard_normal((2, 202)).astype(np.float32).view(np.complex64)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32, np.int16, np.uint8])
def test_arithmetic_matches_numpy(dtype):
    a, b = ((5 * (x if np.dtype(dtype).kind == "c" else abs(x))).astype(dtype) for x in (A, B))
    assert np.array_equal(blocks.Add()(a, b), a + b)
    np.testing.assert_allclose(blocks.Multiply()(a, b), a * b, rtol=1e-6)
    tripled = blocks.MultiplyConstant(3)(a)
    assert tripled.dtype == dtype
    assert np.array_equal(tripled, a * 3)


def test_a_complex_constant():
    np.testing.assert_allclose(blocks.MultiplyConstant(2 - 1j)(A), A * (2 - 1j), rtol=1e-6)
    with pytest.raises(ParameterError, match="float32 cannot hold multiples of 1j"):
        blocks.MultiplyConstant(1j)(A.real)
    with pytest.raises(WiringError, match="cannot compute with bool"):
        blocks.Add()([True], [False])


def test_function():
    assert np.array_equal(blocks.Function(np.abs)(A), abs(A))
    assert np.array_equal(blocks.Function(np.subtract, inputs=["a", "b"])(A, B), A - B)
    with pytest.raises(BlockError, match="turned 101 items into"):
        blocks.Function(lambda x: x[::2])(A)
    with pytest.raises(WiringError, match="give Function a dtype"):
        blocks.Function(lambda x: x / x.max())(A)


@pytest.mark.parametrize("items", [0, 1, 100, 101, 500])
def test_head_skip_and_delay(items):
    assert np.array_equal(run_block(blocks.Head(items), A).data, A[:items])
    assert np.array_equal(run_block(blocks.Skip(items), A).data, A[items:])
    assert np.array_equal(run_block(blocks.Delay(items), A).data, np.pad(A, (items, 0)))


def test_throttle_is_never_faster_than_its_rate():
    started = time.monotonic()
    assert np.array_equal(run_block(blocks.Throttle(500), A).data, A)
    assert time.monotonic() - started >= 0.99 * len(A) / 500


def test_sources():
    looped = run_block(blocks.VectorSource([1, 2, 3], repeat=True, tags=[(1, "two", 2)]), 8)
    assert looped.data.tolist() == [1, 2, 3, 1, 2, 3, 1, 2]
    assert looped.tags == [Tag(n, "two", 2) for n in (1, 4, 7)]
    assert run_block(blocks.VectorSource([]), 5).data.size == 0
    assert blocks.NullSource(np.float32)(4).tolist() == [0] * 4
    tone = blocks.ToneSource(-1234.5, sample_rate=48e3, amplitude=2, phase_deg=90)(300_000)
    expected = 2j * np.exp(-2j * np.pi * 1234.5 / 48e3 * np.arange(300_000))
    np.testing.assert_allclose(tone, expected, atol=1e-6)


def test_sinks():
    kept, hashed, counted = blocks.VectorSink(), blocks.DigestSink(), blocks.Probe()
    for sink in (kept, hashed, counted):
        run_block(sink, A, tags=[(3, "key", None)])
    assert np.array_equal(kept.data, A)
    assert kept.tags == [Tag(3, "key", None)]
    assert hashed.digest == hashlib.sha256(A.tobytes()).hexdigest()
    assert counted.count == len(A)


def test_awgn_adds_noise_of_the_given_power():
    n = 400_000
    x = np.resize(A, n)
    w = blocks.AWGN(0.25, seed=1)(x) - x
    assert abs(np.mean(abs(w) ** 2) - 0.25) < 4 * 0.25 / np.sqrt(n)
    assert abs(np.mean(w * x.conj())) < 4 * np.sqrt(0.25 * np.mean(abs(x) ** 2) / n)
    assert np.array_equal(blocks.AWGN(0)(A), A)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.AWGN(-1), "AWGN power must be .* at least 0"),
        (lambda: blocks.AWGN(np.nan), "not nan"),
        (lambda: blocks.AWGN("1"), "not '1'"),
        (lambda: blocks.AWGN(seed=-1)([0]), "seed must be a whole number"),
        (lambda: blocks.Head(1.5), "whole number"),
        (lambda: blocks.Throttle(0), "above 0"),
        (lambda: blocks.VectorSource("abc"), "array of numbers"),
        (lambda: blocks.VectorSource([1], tags=[(1, "late", 0)]), "a tag's offset"),
        (lambda: blocks.VectorSource([300], np.int8)(1), "do not fit in int8"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
