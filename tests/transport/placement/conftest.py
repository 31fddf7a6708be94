import os
import tempfile

import pytest

from tests.transport.placement.helpers import children


@pytest.fixture(autouse=True)
def nothing_is_left_behind(monkeypatch, tmp_path):
    """However a run ends, it leaves no process and no folder."""
    # `tmp_path` is asked for so that pytest chooses its own folder before we move ours.
    before = children()
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield
        assert children() <= before
        assert not [name for name in os.listdir(folder) if "cptdsp-" in name]
