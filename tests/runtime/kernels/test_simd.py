import platform
import re

import numba
import numpy as np
import pytest
from llvmlite import binding

from cptdsp import cpt
from cptdsp.cpt.signals.bursts import burst_of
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
FOUR = burst_of(4)
HOT_LOOPS = {
    "gaussian": (random.fill_gaussian, (KEY, 0, C), ["vpmuludq", "vsqrtps", r"vfmadd\d+ps"]),
    "downlink": (cpt.DownlinkChannel.kernel, ((0, 0), FOUR, C, COUNT, C, C), [r"vfmaddsub\d+ps"]),
    "uplink": (cpt.UplinkChannel.kernel, ((0, 0), FOUR, C, COUNT, C, C), [r"vfmadd\d+ps"]),
    "rotator": (cpt.PhasePreRotator.kernel, (0, FOUR, C, C[:2], C), ["vsqrtps", r"vfmaddsub\d+ps"]),
    "power": (cpt.DynamicPowerControl.kernel, (0, FOUR, *[F[0]] * 3, C, C[:2], F, C), ["vdivps"]),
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
