"""A fingerprint follows the code in memory and all that it reaches, and nothing else."""

import os
import subprocess
import sys
import types

import pytest
from hypothesis import given, strategies as st

from cptdsp import cpt
from cptdsp.runtime.kernels.fingerprint import fingerprint

HEADER = """
import collections, dataclasses, enum, functools, types, typing
import numba, numpy as np
from numba.extending import intrinsic, overload, register_jitable
from cptdsp import kernel
def module(**members):
    made = types.ModuleType("made")
    vars(made).update(members)
    return made
"""
# Ways for `f` to reach the value @.
CONSTANTS = [
    "def f(): return @",
    "A = @\ndef f(): return A",
    "def f(a=@): return a",
    "def f(*, a=@): return a",
    "f = (lambda a: lambda: a)(@)",
    "A = @\ndef f(): return [(lambda: A)() for _ in range(2)]",
    "def f(x): return x in {@, 'a', 'b'}",
    "A = {'a': [(1, {@})]}\ndef f(): return A",
    "A = np.array([None] * 2000 + [@] + [None] * 2000)\ndef f(): return A",
    "m = module(n=module(a=@))\ndef f(): return m.n.a",
    "m = module(a=@)\ndef f(name): return getattr(m, name)",
    "class A: a = @\nclass B(A): pass\ndef f(): return B.a",
    "class A:\n @ functools.cached_property\n def a(self): return @\ndef f(): return A().a",
    "class A:\n @ property\n def a(self): return @\ndef f(): return A().a",
    "class A(enum.Enum): a = @\ndef f(): return A.a.value",
    "class A(typing.NamedTuple): a: int = @\ndef f(): return A()",
    "A = collections.namedtuple('A', 'a')(@)\ndef f(): return A.a",
    "@ dataclasses.dataclass\nclass A: a: int\nB = A(@)\ndef f(): return B.a",
    "class A:\n def __getstate__(self): return {}\nB = A(); B.a = @\ndef f(): return B.a",
    "A = types.SimpleNamespace(a=@); A.me = A\ndef f(): return A.a",
    "f = functools.partial(print, @)",
    "def f(): return f.a\nf.a = @",
]
# Ways for `f` to reach the helper `g`.
HELPERS = [
    "def f(): return g()",
    "h = functools.cache(g)\ndef f(): return h()",
    "h = np.vectorize(g)\ndef f(): return h()",
    "h = functools.wraps(np.sum)(lambda: g())\ndef f(): return h()",
    "h = numba.njit(lambda: g())\ndef f(): return h()",
    "h = kernel(lambda: g())\ndef f(): return f() + h()",
    "h = numba.vectorize(lambda x: g())\ndef f(): return h(1)",
    "h = register_jitable(lambda: g())\ndef f(): return h()",
    "h = intrinsic(lambda context: g())\ndef f(): return h()",
    "def h(): pass\noverload(h)(lambda: g)\ndef f(): return h()",
    "m = module(n=module(g=g))\ndef f(): return m.n.g()",
    "class f:\n run = staticmethod(g)",
]
VALUES = st.one_of(
    st.integers(), st.floats(-1e9, 1e9), st.booleans(), st.text("ab", max_size=2), st.none()
)


def define(source, file="<cell>", **names):
    exec(compile(HEADER + source.replace("@ ", "@"), file, "exec"), names)
    return names["f"]


def filled(template, value):
    return template.replace("@ ", "\0").replace("@", f"({value!r})").replace("\0", "@ ")


@given(
    st.sampled_from(CONSTANTS),
    st.lists(st.sampled_from(HELPERS), max_size=3),
    st.lists(VALUES, min_size=2, max_size=2, unique_by=repr),
)
def test_a_changed_constant_or_helper_always_changes_it(constant, helpers, values):
    def chain(value):
        function = define(filled(constant, value))
        for helper in helpers:
            function = define(helper, g=function)
        return fingerprint(function)

    first, again, second = map(chain, (values[0], *values))
    assert first == again != second
    assert None not in (first, second)


@pytest.mark.parametrize("source", CONSTANTS + [f"def g(): return @\n{h}" for h in HELPERS])
def test_each_way_counts_and_the_place_in_a_file_does_not(source):
    first = fingerprint(define(filled(source, 1)))
    moved = "\n# A remark.\n" + filled(source, 1).replace("\n", "  # Another.\n\n")
    assert first == fingerprint(define(moved, "other.py", __name__="other"))
    assert fingerprint(define(filled(source, 1.0))) not in (first, None)


@pytest.mark.parametrize(
    ("source", "first", "second"),
    [
        ("f = numba.njit(fastmath=@)(lambda x: x)", "True", "False"),
        ("f = numba.njit(locals={'y': numba.@})(lambda x: x)", "float32", "float64"),
        ("f = numba.njit('@(f8)')(lambda x: x)", "f4", "f8"),
        ("f = numba.cfunc('f8(f8)')(lambda x: @ * x)", "2", "3"),
        ("f = register_jitable(fastmath=@)(lambda x: x)", "True", "False"),
        ("A = np.zeros(4, '@')\ndef f(): return A", "i4", "f4"),
        ("A = np.zeros(@)\ndef f(): return A", "(2, 3)", "(3, 2)"),
        ("A = collections.namedtuple('A', '@')(1, 2)\ndef f(): return A.a", "a b", "b a"),
        ("from numpy import @ as g\ndef f(x): return g(x)", "sin", "cos"),
        ("from scipy.special import @ as g\ndef f(x): return g(x)", "erf", "erfc"),
        ("from scipy.stats import @ as g\ndef f(x): return g.cdf(x)", "norm", "expon"),
        ("def f(x): return round(x, @=2)", "ndigits", "digits"),
    ],
)
def test_options_types_and_library_functions_count(source, first, second):
    prints = [fingerprint(define(source.replace("@", each))) for each in (first, first, second)]
    assert prints[0] == prints[1] != prints[2]
    assert None not in prints


@pytest.mark.parametrize(
    "statement", ["import mine; return mine.A", "from mine import A; return A"]
)
def test_an_import_inside_a_function_is_followed(statement, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", mine := types.ModuleType("mine"))
    function, mine.A = define(f"def f(): {statement}"), 1
    before, mine.A = fingerprint(function), 2
    assert fingerprint(function) not in (before, None)


def test_a_library_counts_by_its_version(monkeypatch):
    function = define("import click\ndef f(x): click.echo(np.sinc(x))")
    before = fingerprint(function)
    monkeypatch.setattr("numpy.__version__", "0.1")
    assert fingerprint(function) not in (before, None)


@pytest.mark.parametrize(
    "source",
    [
        "def f(): return eval('A')",
        "def f(): return globals()['A']",
        "def f(): return open('gains.txt').read()",
        "def f(): return np.loadtxt('gains.txt')",
        "import io\ndef f(): return io.FileIO('gains.txt').read()",
        "import gzip\ndef f(): return gzip.GzipFile('gains.gz').read()",
        "from zipfile import ZipFile\ndef f(): return ZipFile('a.zip').read('gains')",
        "import configparser\ndef f(): return configparser.ConfigParser().read('a.ini')",
        "import sqlite3\ndef f(): return sqlite3.connect('gains.db')",
        "import os\ndef f(): return os.path.getsize('gains.txt')",
        "import pandas\ndef f(): return pandas.read_parquet('gains.parquet')",
        "def f(): return np.fromregex('gains.txt', '(.+)', float)",
        "from cptdsp import captures\ndef f(): return captures.FileSource('channel.cf32')",
        "def f():\n from cptdsp.captures import FileSource\n return FileSource('channel.cf32')",
        "import os\ndef f(): return os.environ['GAIN']",
        "def f():\n import os\n return os.getenv('GAIN')",
        "import ctypes\nA = ctypes.CFUNCTYPE(None)(print)\ndef f(): A()",
        "A = (n for n in range(3))\ndef f(): return next(A)",
    ],
)
def test_none_where_the_reach_cannot_be_shown(source):
    assert fingerprint(define(source)) is None


SCHEME = """
import sys
from cptdsp.runtime.kernels.fingerprint import fingerprint
assert "numba" not in sys.modules
import numpy as np
from cptdsp import cpt
LEVELS = {"low", "middle", "high"}

class Mine(cpt.CoherentScheme):
    name = "mine"
    def amplitude(self, estimate_power, path_gain):
        return len(LEVELS) * np.sqrt(self.power_budget / path_gain)

before = fingerprint(Mine)
assert cpt.Scenario(scheme="mine").model.slope > 0
assert fingerprint(Mine) == before
LEVELS.add("top")
print(before, fingerprint(Mine))
"""


@pytest.mark.slow
def test_a_scheme_has_the_same_in_every_process():
    command = [sys.executable, "-c", SCHEME]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}).split()
        for seed in "12"
    )
    assert first == second
    assert len({*first} - {b"None"}) == 2


def test_using_a_scenario_does_not_change_it():
    scenario = cpt.Scenario()
    before = fingerprint(scenario)
    assert scenario.rx_power * scenario.path_gains[0] * scenario.model.slope > 0
    assert fingerprint(scenario) == before != fingerprint(cpt.Scenario(n1=3))


def test_a_scheme_that_is_saved_among_ours_counts_by_its_code(monkeypatch):
    scheme = type(cpt.Scenario(scheme="a-cpt-f").model)
    before = fingerprint(scheme)
    monkeypatch.setattr(scheme, "amplitude", lambda *_: 1.0)
    assert fingerprint(scheme) not in (before, None)
    assert before
