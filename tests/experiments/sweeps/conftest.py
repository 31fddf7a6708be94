import importlib
import sys

import pytest

from cptdsp.cpt.schemes import base
from cptdsp.experiments.sweeps import batches as sweep_batches

HELPERS = """
import functools
import numpy as np
from cptdsp.cpt import CoherentScheme

FLOOR = 0.01

def floored(power, gain, extra=1.0):
    return np.maximum(power, extra * FLOOR * gain)

@functools.cache
def unit():
    return 1

class Parent(CoherentScheme):
    share = 5

    @functools.cached_property
    def budget(self):
        return unit() * self.power_budget / self.share
"""
SCHEME = """
import numpy as np
import own_helpers

class Mine(own_helpers.Parent):
    name = "mine"

    def amplitude(self, estimate_power, path_gain):
        return np.sqrt(self.budget / own_helpers.floored(estimate_power, path_gain))
"""


@pytest.fixture
def batches(monkeypatch):
    """The slots and the seed of each batch that is run."""
    seen, run_batch = [], sweep_batches.run_batch

    def watched(job, slots, seed, version):
        seen.append((slots, seed))
        return run_batch(job, slots, seed, version)

    monkeypatch.setattr(sweep_batches, "run_batch", watched)
    return seen


@pytest.fixture
def write_scheme(tmp_path, monkeypatch):
    """A function that saves the scheme "mine" in two modules, with edits, and imports it anew."""
    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    sources = {"own_helpers": HELPERS, "own_scheme": SCHEME}

    def write(*edits):
        for name, source in sources.items():
            for old, new in edits:
                assert old in HELPERS + SCHEME
                source = source.replace(old, new)
            (tmp_path / f"{name}.py").write_text(source)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("own_scheme").Mine

    yield write
    for name in sources:
        sys.modules.pop(name, None)
