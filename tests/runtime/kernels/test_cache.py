"""The kernel cache within one process: edits, reloads, cells, damage, and a changed numba."""

import copy
import importlib
import linecache
import os
import pkgutil
import sys
import types

import numba
import pytest

import cptdsp
from cptdsp import CptdspError, CptdspWarning
from cptdsp.runtime.kernels import cache, cache_files, cache_keys, disabled_jit, jit
from cptdsp.runtime.kernels.fingerprint import fingerprint

from .conftest import HEADER

SCALE = "GAIN = {}\n@kernel\ndef f(x): return GAIN * x"
WITH_HELPER = "GAIN = {}\n{}\ndef g(x): return GAIN * x\n@kernel\ndef f(x): return g(x)"


@pytest.fixture
def entries(tmp_path):
    return lambda: sorted(tmp_path.glob("__pycache__/*.nbc"))


def call(function, *arguments):
    """Return a kernel's result, and whether its code came from the cache."""
    return function(*arguments or [1.0]), bool(function.stats.cache_hits)


@pytest.mark.parametrize(
    "source",
    [
        "@kernel\ndef f(x, gain={}): return gain * x",
        "f = (lambda gain: kernel(lambda x: gain * x))({})",
        "class A(enum.IntEnum): a = {}\n@kernel\ndef f(x): return A.a.value * x",
        "A = collections.namedtuple('A', 'a')({})\n@kernel\ndef f(x): return A.a * x",
        "A = np.full(3, {})\n@kernel\ndef f(x): return A[1] * x",
        WITH_HELPER.format("{}", "@numba.njit('f8(f8)')"),
        WITH_HELPER.format("{}", "@register_jitable"),
        "def g(x): pass\noverload(g)(lambda x: lambda x: {} * x)\n@kernel\ndef f(x): return g(x)",
        "@intrinsic\ndef g(c): return numba.int64(), lambda c, *_: c.get_constant(numba.int64, {})"
        "\n@kernel\ndef f(x): return g() * x",
    ],
)
def test_an_edit_is_compiled_and_a_remark_is_not(source, load):
    assert call(load(source.format(2)).f) == (2, False)
    assert call(load(source.format(3), reload=True).f) == (3, False)
    assert call(load("# A remark.\n" + source.format(2), reload=True).f) == (2, True)


def test_the_code_in_memory_counts_and_not_the_file(load, tmp_path):
    old = load(SCALE.format(2))
    (tmp_path / "edited.py").write_text(HEADER + SCALE.format(3))
    assert old.f(1.0) == 2
    assert load(SCALE.format(3)).f(1.0) == 3


@pytest.mark.parametrize("decorator", ["@numba.njit", "@kernel", "@register_jitable"])
def test_a_helper_that_froze_an_earlier_value_is_not_stored(decorator, load):
    source = WITH_HELPER.format("{}", decorator) + "\nfirst = kernel(lambda x: g(x))"
    module = load(source.format(2))
    assert module.first(1.0) == 2
    module.GAIN = 3
    assert module.f(1.0) == 2  # As numba has it.
    assert load(source.format(3)).f(1.0) == 3


def test_a_ufunc_that_froze_an_earlier_value_is_not_stored(load):
    source = WITH_HELPER.format("{}", "@numba.vectorize(['f8(f8)'])")
    module = load(source.format(2))
    module.GAIN = 3
    assert module.f(1.0) == 2
    assert load(source.format(3)).f(1.0) == 3


def test_a_helper_keeps_the_arithmetic_of_its_first_caller(load):
    source = "g = numba.njit(lambda x: 1 / x)\n@kernel\ndef f(x): return g(x)"
    module = load(source)
    module.g(1.0)
    with pytest.raises(ZeroDivisionError):
        module.f(0.0)
    assert call(load(source).f, 0.0) == (float("inf"), False)
    module = load(
        source + "\nfast = numba.njit(fastmath=True, error_model='numpy')(lambda: g(1.0))"
    )
    module.fast()
    assert call(module.f) == (1, False)
    assert call(load(source).f) == (1, True)


def test_stale_code_from_numbas_own_cache_is_not_stored(load, tmp_path):
    source = WITH_HELPER.format(2, "@numba.njit(cache=True)")
    load(source).g(1.0)
    for expected in (2, 3):
        module = load(source)
        module.GAIN = 3
        assert module.f(1.0) == expected
        for index in tmp_path.glob("__pycache__/*.nbi"):
            index.unlink()


@pytest.mark.parametrize("in_file", [False, True])
def test_a_cell_that_is_run_again(in_file, load, tmp_path, monkeypatch):
    """Jupyter names a file for each cell; a plain `exec` has none."""
    monkeypatch.setitem(sys.modules, "notebook", notebook := types.ModuleType("notebook"))
    file = tmp_path / "cell.py"
    if in_file:
        file.write_text("")

    def run(source):
        monkeypatch.setitem(linecache.cache, str(file), (0, None, source.splitlines(True), file))
        exec(compile(HEADER + source, file, "exec"), vars(notebook))
        return call(notebook.f)

    results = [run(SCALE.format(gain)) for gain in (2, 3, 2)]
    assert results == [(2, False), (3, False), (2, in_file)]


def test_argument_types_that_print_alike(load):
    source = "A = collections.namedtuple('A', '{}')\n@kernel\ndef f(x): return x.a"
    for fields, expected in [("a b", (1, False)), ("b a", (2, False)), ("a b", (1, True))]:
        module = load(source.format(fields))
        assert call(module.f, module.A(1, 2)) == expected


@pytest.mark.parametrize(
    "source",
    [
        "A = np.ones(200_000)\n@kernel\ndef f(x): return 2 * A[int(x)]",
        "g = numba.cfunc('f8(f8)')(lambda x: 2 * x).ctypes\n@kernel\ndef f(x): return g(x)",
        "@numba.experimental.jitclass([])\nclass A:\n def __init__(self): pass\n"
        " def g(self): return 2\n@kernel\ndef f(x): return A().g()",
        "@numba.njit\ndef g(x):\n with numba.objmode(y='f8'): y = 2.0\n return y\n"
        "@kernel\ndef f(x): return g(x)",
    ],
)
def test_what_cannot_be_shown_runs_without_the_cache(source, load, entries):
    assert load(source).f(1.0) == 2
    assert not entries()


def test_numbas_settings_and_versions_are_in_the_key(load, monkeypatch):
    def key():
        return cache_keys.key_of(load(SCALE.format(2)).f, ())

    keys = [key()]
    for name, value in [
        ("numba.config.BOUNDSCHECK", 1),
        ("numba.config.LOOP_VECTORIZE", 0),
        ("numba.__version__", "1"),
        ("llvmlite.__version__", "1"),
        ("numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: "another processor"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(name, value)
            patch.setattr(cache_keys, "_first_seen", {})  # As in a new process.
            keys.append(key())
    assert len({*keys} - {None}) == 6
    assert key() == keys[0]


def test_our_vector_operators_are_in_the_key(load, monkeypatch):
    before = cache_keys.key_of(load(SCALE.format(2)).f, ())
    monkeypatch.setattr(cache_keys, "_first_seen", {})
    monkeypatch.setattr(cache_keys, "_operators", copy.copy(cache_keys._operators))
    monkeypatch.setattr("cptdsp.runtime.kernels.vector_type._complex_product", lambda *_: None)
    assert cache_keys.key_of(load(SCALE.format(2)).f, ()) not in (before, None)


def test_a_damaged_entry_is_compiled_again(load, entries):
    load(SCALE.format(3)).f(1.0)
    [other] = entries()
    load(SCALE.format(2)).f(1.0)
    [entry] = {*entries()} - {other}
    whole = entry.read_bytes()
    middle = whole.index(b"ELF") + 100 if b"ELF" in whole else len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", whole[:-1], flipped, other.read_bytes()):
        entry.write_bytes(damaged)
        assert call(load(SCALE.format(2)).f) == (2, False)
    assert call(load(SCALE.format(2)).f) == (2, True)


def test_the_entries_longest_unused_make_room(load, entries, monkeypatch):
    monkeypatch.setattr(cache_files, "MOST_VERSIONS", 2)
    for gain, is_kept in [(1, False), (2, False), (1, True), (3, False), (1, True), (2, False)]:
        assert call(load(SCALE.format(gain)).f) == (gain, is_kept)
    assert len(entries()) == 2


def test_a_folder_is_bounded_and_others_files_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "MOST_IN_FOLDER", 2)
    others = {tmp_path / "mine.f-3.py311.1.nbc", tmp_path / "mine.cpython-311.pyc"}
    for file in (*others, tmp_path / f"renamed.{'0' * 24}.nbc.tmp.12ab"):
        file.touch()
        os.utime(file, (0, 0))
    ours = [cache_files.Entry(tmp_path, slot, "a" * 64) for slot in "xy"]
    for entry in ours:
        entry.write(b"code")
    assert {*tmp_path.iterdir()} == others | {entry.path for entry in ours}


@pytest.mark.parametrize(
    "gone",
    [
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.codegen.CPUCodegen.magic_tuple",
        "numba.core.caching.CompileResultCacheImpl",
        "numba.core.serialize.dumps",
    ],
)
def test_a_changed_numba_costs_the_cache_and_one_warning(gone, load, monkeypatch):
    load(SCALE.format(2)).f(1.0)
    monkeypatch.setattr(cache, "_is_lost", False)
    monkeypatch.delattr(gone)
    with pytest.warns(CptdspWarning, match="kernel cache does not work with numba") as caught:
        assert [load(SCALE.format(gain)).f(1.0) for gain in (2, 3, 4)] == [2, 3, 4]
    assert len(caught) == 1


def test_plain_code_keeps_its_fingerprint_if_numbas_registries_change(load, monkeypatch):
    from cptdsp.runtime.kernels import extensions

    module = load(SCALE.format(2) + "\ndef plain(): return GAIN")
    before = fingerprint(module.plain)
    monkeypatch.setattr(extensions, "registrations", type(extensions.registrations)())
    monkeypatch.delattr("numba.core.pythonapi._boxers")
    assert (fingerprint(module.plain), fingerprint(module.f)) == (before, None)


def test_a_shipped_kernel_that_cannot_stay_compiled_names_the_setting(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    left_plain = numba.njit(lambda x: x)
    shipped = disabled_jit.compile_anyway(numba.njit, lambda x: left_plain(x))
    with pytest.raises(CptdspError, match="NUMBA_DISABLE_JIT set; unset it"):
        shipped(1)
    assert numba.config.DISABLE_JIT == 1


def test_every_shipped_kernel_has_a_key():
    for module in pkgutil.walk_packages(cptdsp.__path__, "cptdsp."):
        if not module.name.startswith(("cptdsp.__main__", "cptdsp.gnuradio")):
            importlib.import_module(module.name)
    shipped = [each for each in jit._kernels if each.__module__.startswith("cptdsp.")]
    assert len(shipped) > 50
    assert [each for each in shipped if cache_keys.key_of(each, ()) is None] == []


def test_a_users_kernel_may_be_a_generator_and_use_ours(load):
    source = (
        "from cptdsp.random import gaussian\n"
        "@kernel\ndef each(n):\n for value in range(n): yield value\n"
        "@kernel\ndef f(n):\n total = len(gaussian(np.uint64(1), 0, 2))\n"
        " for value in each(n): total += value\n return total"
    )
    assert list(load(source).each(3)) == [0, 1, 2]
    assert [load(source).f(5) for _ in range(2)] == [12, 12]


def test_a_recursive_call_by_address_is_not_cached(load):
    source = (
        "@kernel\ndef factorial(n): return 1 if n < 2 else n * factorial(n - 1)\n"
        "@kernel\ndef f(): return factorial(np.int8(4))"
    )
    for _ in range(2):
        module = load(source)
        assert (module.f(), module.f.stats.cache_hits, module.factorial.stats.cache_hits) == (
            24,
            {},
            {},
        )
