import json

import pytest
from click.testing import CliRunner

from cptdsp import CptdspError
from cptdsp.cli.plot import command
from tests.captures.makers import DATA, save, sigmf_pair


@pytest.fixture
def plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(command, arguments, catch_exceptions=False)


def test_the_picture_is_named_after_the_capture_and_kept_without_force(tmp_path, plot):
    sigmf_pair(tmp_path, stem="a.1", num_channels=2)
    assert "a.1.png (channel 0 of 2)" in plot("a.1").stdout
    assert (tmp_path / "a.1.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(CptdspError, match="--force"):
        plot("a.1")
    assert json.loads(plot("a.1", "--force", "--view", "power", "--json").stdout) == {
        "picture": "a.1.png"
    }


def test_the_extension_chooses_the_kind_of_picture(tmp_path, plot):
    save(tmp_path / "x.cs16", DATA)
    plot("x.cs16", "--view", "spectrum", "-o", "s.PDF")
    assert (tmp_path / "s.PDF").read_bytes().startswith(b"%PDF")
    assert ".svg" in plot("x.cs16", "-o", "s.doc").stderr


def test_the_input_is_never_the_picture(tmp_path, plot):
    save(tmp_path / "x.png", DATA)
    with pytest.raises(CptdspError, match="also an input"):
        plot("x.png", "--format", "cs16", "--force")
