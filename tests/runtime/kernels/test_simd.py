import platform
import re

import numba
import numpy as np
import pytest
from llvmlite import binding

from cptdsp import cpt
from cptdsp.cpt.signals.bursts import part_of
from cptdsp.runtime.kernels import random, simd


@numba.njit
def multiply(a, b, out):
    for n in range(0, len(out) + 16, 8):
        simd.store(out, n, simd.load(a, n, 8) * simd.load(b, n, 8))


@pytest.mark.parametrize("length", [0, 1, 7, 8, 9, 31])
def test_a_vector_never_passes_the_end_of_its_array(length):
    a, b = np.arange(64).reshape(2, 32) * np.complex64(1 + 2j)
    guarded = np.full(64, 99 + 0j)
    multiply(a[:length], b[:length], guarded[:length])
    assert guarded.tolist() == [*(a * b)[:length], *[99] * (64 - length)]


C, F, COUNT, KEY = (
    np.zeros(8, np.complex64),
    np.ones(2, np.float32),
    np.ones(2, np.int32),
    np.uint64(1),
)
FOUR, OWNERS = (4, part_of(4)), cpt.PhasePreRotator(4).arguments()[0]
HOT_LOOPS = {
    "gaussian": (random.fill_gaussian, (KEY, 0, C), ["vpmuludq", "vsqrtps", r"vfmadd\d+ps"]),
    "downlink": (cpt.DownlinkChannel.kernel, ((0, 0), *FOUR, C, COUNT, C, C), [r"vfmaddsub\d+ps"]),
    "uplink": (cpt.UplinkChannel.kernel, ((0, 0), *FOUR, C, COUNT, C, C), [r"vfmadd\d+ps"]),
    "rotator": (
        cpt.PhasePreRotator.kernel,
        (0, OWNERS, C, C[:2], C),
        ["vsqrtps", r"vfmaddsub\d+ps"],
    ),
    "power": (cpt.DynamicPowerControl.kernel, (0, OWNERS, *[F[0]] * 3, C, C[:2], F, C), ["vdivps"]),
    "correlator": (cpt.Correlator.kernel, (0, tuple(C[:4]), C, C[:2]), [r"vfmadd\d+ps"]),
}


@pytest.mark.parametrize("name", HOT_LOOPS)
def test_hot_loops_use_wide_vector_instructions(name):
    if platform.machine() != "x86_64" or not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("the instructions looked for are AVX2's")
    dispatcher, arguments, instructions = HOT_LOOPS[name]
    # Code that comes from the cache cannot be inspected.
    fresh = numba.jit(**dispatcher.targetoptions)(dispatcher.py_func)
    fresh(*arguments)
    code = fresh.inspect_asm(fresh.signatures[0])
    assert [each for each in instructions if not re.search(rf"{each}\s.*[yz]mm", code)] == []


@numba.njit
def picked(values, places, out):
    # No processor has an instruction for four lanes here, so both ways are tried.
    simd.store(out, 0, simd.pick(simd.load(values, 0, 4), simd.load(places, 0, 4)))
    simd.store(out, 4, simd.pick(simd.load(values, 0, 8), simd.load(places, 4, 8)))


def test_pick_is_indexing():
    values, places = np.float32(np.arange(8) ** 2), np.int32([3, 0, 0, 2, 7, 7, 1, 0, 4, 6, 5, 2])
    picked(values, places, out := np.empty(12, np.float32))
    np.testing.assert_array_equal(out, values[places])


@numba.njit
def first_total(values, items):
    return simd.total(simd.load_first(values, 1, items, 16))


@pytest.mark.parametrize("items", [-3, 0, 1, 15, 16, 2**40])
def test_load_first_takes_only_its_items(items):
    values = np.float32(np.arange(20) ** 2)
    assert first_total(values, items) == values[1:17][: max(items, 0)].sum()
