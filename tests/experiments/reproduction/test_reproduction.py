import collections
import errno
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from cptdsp import CptdspError
from cptdsp.cli.reproduce import command
from cptdsp.experiments import reproduce
from cptdsp.experiments.reproduction import charts as reproduction_charts, run
from cptdsp.plot.paper_page import Table, page

SLOTS = 20_000


@pytest.mark.slow
def test_reproduce_writes_every_figure_with_markers_on_its_lines(tmp_path, monkeypatch):
    # Each further pilot length would be compiled for this test alone.
    monkeypatch.setattr(reproduction_charts, "_COMPARED_LENGTHS", (4, 6))
    monkeypatch.setattr(reproduction_charts, "_SIMULATED_LENGTHS", (4, 6))
    monkeypatch.setattr(reproduction_charts, "_LENGTHS", (4, 6))
    arguments = [str(tmp_path / "new"), "--slots", str(SLOTS), "--json"]
    result = json.loads(CliRunner().invoke(command, arguments, catch_exceptions=False).stdout)
    assert set(result) == {"page", "files", "table"}
    folder = tmp_path / "new"
    assert sorted(result["files"]) == sorted(map(str, folder.iterdir()))

    table = pd.read_csv(folder / "table.csv").set_index("case")
    assert (abs(table.success - table.theory) < table.ci_high - table.ci_low).all()
    assert table.success["U-CPT, optimum detector"] == table.success["U-CPT, ML rounding"]
    html = (folder / "index.html").read_text(encoding="utf-8")
    assert "<td>A-CPT-D, nearest integer</td><td>91.69</td><td>91.79</td>" in html
    assert html.count("<img ") == 8

    for name in reproduction_charts.CHARTS:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        data = pd.read_csv(folder / f"{name}.csv")
        assert set(data.origin) >= {"exact theory", "flowgraph"}
        for series, markers in data[data.origin == "flowgraph"].groupby("series"):
            line = data[(data.series == series) & (data.origin == "exact theory")]
            exact = np.interp(markers.x, line.x, line.y)
            if name.startswith("fit"):
                bin_width = np.diff(markers.x)[0] / 5
                error = np.sqrt((exact + 0.002) / (SLOTS * bin_width))
            else:
                error = (100 if name.startswith("success") else 1) * 0.5 / SLOTS**0.5
            assert (abs(markers.y - exact) < 4.5 * error).all(), (name, series)


def test_reproduce_refuses_at_once_to_replace_a_file(tmp_path):
    (tmp_path / "pmf.csv").write_text("mine")
    with pytest.raises(CptdspError, match="--force"):
        reproduce(tmp_path)
    with pytest.raises(CptdspError, match="is a file"):
        reproduce(tmp_path / "pmf.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_full_disk_or_a_second_run_changes_none_of_the_old_files(tmp_path, monkeypatch):
    def make(effort, progress):
        with pytest.raises(CptdspError, match="is writing"):
            reproduce(tmp_path, overwrite=True)
        return [], collections.defaultdict(lambda: b"%d" % effort.seed)

    def write_until_full(file, content):
        if next(writes) == 10:
            raise OSError(errno.ENOSPC, "No space left on device")
        file.write(content)

    monkeypatch.setattr(run, "_make", make)
    files = reproduce(tmp_path, seed=1).files
    files[0].chmod(0o604)
    writes = itertools.count()
    monkeypatch.setattr(run, "write_all", write_until_full)
    with pytest.raises(CptdspError, match="No space left"):
        reproduce(tmp_path, seed=2, overwrite=True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(files, "1")
    reproduce(tmp_path, seed=2, overwrite=True)
    assert (files[0].read_text(), files[0].stat().st_mode & 0o777) == ("2", 0o604)


def test_text_stays_text_in_the_page():
    html = page("<b>", "<b>", [Table("<b>", "<b>", ["<b>"], [["<b>"]])], [], {})
    assert "<b>" not in html
    assert html.count("&lt;b&gt;") == 7
