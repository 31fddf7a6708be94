import importlib
import sys

import numba
import pytest

HEADER = """
import collections, enum, types, numba, numpy as np
from numba.extending import intrinsic, overload, register_jitable
from cptdsp import kernel
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Save source as the module `edited`, and import that afresh or reload it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load(source, reload=False):
        file = tmp_path / "edited.py"
        if not file.exists() or file.read_text() != HEADER + source:
            file.write_text(HEADER + source)
        importlib.invalidate_caches()
        if reload:
            return importlib.reload(sys.modules["edited"])
        sys.modules.pop("edited", None)
        return importlib.import_module("edited")

    yield load
    sys.modules.pop("edited", None)
