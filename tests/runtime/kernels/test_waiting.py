"""What a user is told of the wait for the compiler, and rates that leave it out."""

import collections
import io
import logging
import sys
import time

import numpy as np
import pytest

from cptdsp.experiments.simulation import Pace
from cptdsp.runtime.kernels import waiting

SCALE = "@kernel\ndef f(x): return 2 * x"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def no_waits(monkeypatch):
    monkeypatch.setattr(waiting, "_waits", collections.deque())


@pytest.mark.parametrize(
    ("screen", "level", "is_test", "lines"),
    [
        (Terminal, logging.NOTSET, False, 1),
        (io.StringIO, logging.NOTSET, False, 0),
        (Terminal, logging.WARNING, False, 0),
        (Terminal, logging.NOTSET, True, 0),
    ],
)
def test_only_a_terminal_is_told_and_only_once(screen, level, is_test, lines, load, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen())
    monkeypatch.setattr(logging, "getLogger", lambda name=None: logging.Logger(name, level))
    if not is_test:
        monkeypatch.delenv("PYTEST_CURRENT_TEST")
    waiting.announce.cache_clear()
    module = load(SCALE)
    assert (module.f(1), module.f(1.5)) == (2, 3)
    assert sys.stderr.getvalue().count("compiling kernels") == lines
    waiting.announce.cache_clear()
    assert load(SCALE).f(1) == 2
    assert sys.stderr.getvalue().count("compiling kernels") == lines


def test_compiling_is_one_wait_and_a_later_call_is_none(load, no_waits):
    f = load(SCALE).f
    start = time.perf_counter()
    f(1)
    compiled = time.perf_counter()
    f(2)
    assert start < waiting._waits[-1][0] < waiting._waits[-1][1] < compiled
    assert waiting.seconds_between(compiled, time.perf_counter()) == 0


def test_a_rate_leaves_out_each_moment_of_waiting_once(no_waits, monkeypatch):
    pace, clock = Pace(None), iter([100.0, 110.0])
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", clock.__next__)
        pace.open()
        pace.work(np.zeros(600))
    for wait in [(90, 101), (103, 106), (104, 105), (105, 107), (108, 120)]:
        waiting.note(*wait)
    assert pace.slots_per_second == 600 / 3
