"""Every exported block goes through the harness, or says where it is tested instead."""

import importlib
import inspect
from pathlib import Path

import pytest

from cptdsp import Block, testing
from tests.public_surface import public_names

MODULES = [
    importlib.import_module(f"tests.block_cases.{path.stem}")
    for path in sorted((Path(__file__).parent / "block_cases").glob("*.py"))
]
CASES = {block: case for module in MODULES for block, case in getattr(module, "CASES", {}).items()}
EXEMPT = {block for module in MODULES for block in getattr(module, "EXEMPT", {})}


def test_no_exported_block_is_left_out():
    shipped = {
        value
        for name, value in public_names().items()
        if inspect.isclass(value) and issubclass(value, Block) and name.count(".") > 1
    }
    assert len(shipped) > 40
    assert sorted(block.__name__ for block in shipped - set(CASES) - EXEMPT) == []


@pytest.mark.parametrize("block_class", CASES, ids=lambda block: block.__name__)
def test_chunking_and_reset_never_show(block_class):
    block, *inputs = CASES[block_class]()
    assert isinstance(block, block_class)
    data = testing.check_block(block, *inputs).data
    assert all(len(stream) for stream in (data if isinstance(data, tuple) else [data]))
