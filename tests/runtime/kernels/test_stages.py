"""Compiling only as far as a caller needs, against what numba does by itself."""

import gc
import re

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from cptdsp import CptdspWarning, kernel
from cptdsp.runtime.kernels import code_library, jit, native, stages
from cptdsp.runtime.kernels.jit import inline

NESTED = "@kernel\ndef g(x): return min(x, 5) + 1\n@kernel\ndef f(x): return 2 * g(x)"


@pytest.fixture(autouse=True)
def _all_kernels_are_shipped(monkeypatch):
    monkeypatch.setattr(jit, "_is_shipped", lambda function: True)


def call(function, x):
    return function(x), bool(function.stats.cache_hits)


@pytest.fixture
def made(monkeypatch):
    """The names of the functions whose machine code is made, once for each object file."""
    numba.core.registry.cpu_target.target_context.refresh()
    names, finish = [], JITCodeLibrary._finalize_specific

    def note(library):
        if not getattr(library, "_compiled_object", None):
            names.append(library.name)
        finish(library)

    monkeypatch.setattr(JITCodeLibrary, "_finalize_specific", note)
    return names


def test_each_stage_is_made_when_it_is_first_needed_and_then_cached(load, made):
    assert native.link(load(NESTED).f, [1], counts_items=True)
    assert made == ["f"]
    module = load(NESTED)
    assert (call(module.f, 1), call(module.g, 7)) == ((4, True), (6, True))
    assert made == ["f", "f", "g", "g"]
    module = load(NESTED)
    assert (module.f(1), module.g(7), len(made)) == (4, 6, 4)


def test_a_helper_serves_python_and_numbas_own_functions_after_a_kernel():
    twice = inline(lambda x: 2 * x)
    assert kernel(lambda x: twice(x) + 1)(3) == 7
    assert numba.njit(lambda x: twice(x) + 2)(3) == 8
    assert twice(3) == 6


def test_a_helper_can_print_and_raise_also_from_the_cache(load, capsys):
    source = (
        "@kernel\ndef g(x):\n print('got', x)\n if x < 0: raise ValueError('below', x)\n"
        "@kernel\ndef f(x): g(x)"
    )
    load(source).f(1)
    module = load(source)
    with pytest.raises(ValueError, match=re.escape("('below', -2)")):
        numba.njit(lambda x: module.g(x))(-2)
    assert capsys.readouterr().out == "got 1\ngot -2\n"


def test_kernels_can_call_each_other_in_a_circle(load):
    source = (
        "@kernel\ndef even(n): return True if n == 0 else odd(n - 1)\n"
        "@kernel\ndef odd(n): return False if n == 0 else even(n - 1)\n"
        "@kernel\ndef f(n): return even(n + 0)"
    )
    for _ in range(2):
        assert [load(source).f(n) for n in (6, 7)] == [True, False]


@pytest.mark.filterwarnings("ignore::numba.NumbaExperimentalFeatureWarning")
def test_kernels_can_be_values(load):
    module = load(
        "@kernel\ndef up(x): return x + 1\n@kernel\ndef twice(x): return 2 * x\n"
        "@kernel\ndef f(steps, x):\n for step in steps: x = step(x)\n return x\n"
        "@kernel\ndef g(first, x): return f((first, twice), x)"
    )
    negate = numba.cfunc("int64(int64)")(lambda x: -x)
    assert module.f((negate, module.up, module.twice), 3) == -4
    assert module.g(negate, 3) == -6


@pytest.mark.skipif("+avx2" not in native.binding.get_host_cpu_features().flatten(), reason="x86")
def test_a_plain_loop_is_vectorised_with_no_test_for_negative_indices(load):
    module = load(
        "@kernel\ndef g(x): return 3 * x\n"
        "@kernel\ndef f(x, y):\n for n in range(len(x)): y[n] = g(x[n])"
    )
    module.f(np.ones(4, np.int32), np.ones(4, np.int32))
    code = module.f.inspect_llvm(module.f.signatures[0])
    assert re.search(r"store <\d+ x i32>", code)
    assert "scatter" not in code


def test_numba_is_left_as_it_was_also_after_an_error(load):
    context = numba.core.registry.cpu_target.target_context
    owners = context.codegen(), type(context), numba.core.compiler.Flags
    before = [sorted(vars(each)) for each in owners], gc.get_threshold()
    with pytest.raises(numba.TypingError, match="nowhere"):
        load("@kernel\ndef f(x): return x.nowhere").f(1)
    assert ([sorted(vars(each)) for each in owners], gc.get_threshold()) == before


def test_a_call_after_ctrl_c_in_the_compiler_works(load, monkeypatch):
    def interrupt(library):
        raise KeyboardInterrupt

    module = load(NESTED)
    with monkeypatch.context() as patch:
        patch.setattr(code_library.LoadedLibrary, "_finalize_specific", interrupt)
        with pytest.raises(KeyboardInterrupt):
            module.f(1)
    assert module.f(1) == 4


@pytest.mark.parametrize("method", ["link", "_optimize_functions", "_optimize_final_module"])
def test_a_changed_numba_costs_time_and_one_warning(method, load, monkeypatch):
    monkeypatch.setattr(stages, "_is_lost", False)
    monkeypatch.setattr(stages, "_fault", stages._fault.__wrapped__)
    monkeypatch.setattr(code_library._Library, method, None)
    with pytest.warns(CptdspWarning, match="compile more slowly with numba") as caught:
        module = load(NESTED)
        assert (module.f(1), module.g(1), call(load(NESTED).f, 1)) == (4, 2, (4, True))
    assert len(caught) == 1


def test_a_cached_helper_returns_an_array_to_python_whichever_was_cached_first(load):
    def afresh():
        numba.core.environment.Environment._memo.clear()
        return load("@kernel\ndef g(n): return np.ones(n)\n@kernel\ndef f(n): return len(g(n))")

    assert afresh().f(2) == 2
    assert afresh().g(2).tolist() == [1, 1]
    module = afresh()
    assert module.f(3) == 3
    assert module.g(3).tolist() == [1, 1, 1]
