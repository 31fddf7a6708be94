import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures.sweep_cells import to_csv
from cptdsp.cli.plot import command
from cptdsp.experiments.sweeps.plans import FORMAT_VERSION, expand
from cptdsp.plot import sweep_figure
from cptdsp.plot.sweep_layout import is_logarithmic, lay_out
from cptdsp.plot.sweep_table import is_sweep_file, read_study

FIXTURES = Path(__file__).parents[1] / "fixtures" / "sweeps"
SLOTS = 1_000_000


def rows_of(vary, theory=True, **more):
    """Point n has 3n errors, and one more in theory."""
    rows = []
    for n, change in enumerate(expand(vary)):
        correct = SLOTS - 3 * n
        low, high = stats.binomtest(correct, SLOTS).proportion_ci(method="wilson")
        results = {"slots": SLOTS, "correct": correct, "success": correct / SLOTS}
        results |= {"ci_low": float(low), "ci_high": float(high)}
        results["theory"] = (correct - 1) / SLOTS if theory else None
        marks = {"sweep_id": "id1", "format_version": FORMAT_VERSION}
        rows.append({"point": n} | change | results | marks | more)
    return rows


def curves(axes):
    return {bars.get_label(): bars for bars in axes.containers}


@pytest.mark.parametrize(
    ("more", "title"),
    [
        ({"count": "none"}, "detector = map"),
        ({"count": "stop"}, "u-cpt, detector = map"),
        ({"count": "none", "detector_code": "code1"}, ""),
    ],
)
def test_the_title_of_an_identification_names_only_what_was_run(more, title):
    rows = rows_of({"symbols": [8, 16]}, scheme="u-cpt", detector="map", **more)
    assert sweep_figure(rows).get_suptitle() == title


def test_a_list_that_follows_a_number_leaves_the_axis_to_it():
    rows = rows_of([{"symbols": n, "signatures": [[1] * n]} for n in (2, 3, 7)])
    (axes,) = sweep_figure(rows).axes
    assert axes.get_xlabel() == "Symbols in a slot, T"
    assert list(axes.containers[-1][0].get_xdata()) == [3, 7]  # The first has no errors.


def test_markers_intervals_limits_and_theory_are_where_the_numbers_say():
    rows = rows_of({"scheme": ["one", "two"], "xi": [0.1, 0.01, 0.001]})
    (axes,) = sweep_figure(rows).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    markers, _, (bars,) = curves(axes)["two"]
    np.testing.assert_allclose(markers.get_xydata(), [[0.001, 15e-6], [0.01, 12e-6], [0.1, 9e-6]])
    expected = [[1 - row["ci_high"], 1 - row["ci_low"]] for row in rows[:2:-1]]
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], expected)
    theory = [line.get_ydata() for line in axes.lines if line.get_gid() == "theory"]
    np.testing.assert_allclose(theory, np.array([[7, 4, 1], [16, 13, 10]]) / SLOTS)
    limit = axes.containers[0][0].get_xydata()
    np.testing.assert_allclose(limit, [[0.1, 1.96**2 / SLOTS]], rtol=1e-4)
    assert curves(axes)["one"][0].get_xdata().tolist() == [0.001, 0.01]
    assert axes.get_ylim()[0] < 1e-6 and axes.get_ylim()[1] > expected[0][1]


def test_success_on_a_chosen_x():
    rows = rows_of({"active": [1, 2], "noise_dbm": [-120, -110]})
    (axes,) = sweep_figure(rows, x="noise-dbm", y="success").axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("Noise power (dBm)", "linear")
    np.testing.assert_allclose(curves(axes)["1"][0].get_xydata(), [[-120, 100], [-110, 99.9997]])


@pytest.mark.parametrize(
    ("vary", "places"),
    [
        ({"active": [1, 2]}, ["active", "", ""]),
        ({"active": [1]}, ["active", "", ""]),
        ({"active": [1], "xi": [0.1, 0.2]}, ["xi", "", ""]),
        ({"scheme": ["a", "b"], "debias": [False, True]}, ["scheme", "debias", ""]),
        (
            {"detector": ["a", "b"], "symbols": [8, 9], "new": [1, 2]},
            ["symbols", "detector", "new"],
        ),
        ([{"n1": n, "n2": 6 - n, "xi": x} for n in (1, 2) for x in (1, 2)], ["n1 n2", "xi", ""]),
    ],
)
def test_where_each_setting_goes(vary, places):
    layout = lay_out(read_study(rows_of(vary, theory=False)), None)
    assert [" ".join(each.names) for each in layout[:3]] == places


def test_a_half_filled_sweep_has_the_panels_and_curves_so_far():
    rows = rows_of({"active": [1, 2, 3], "n1": [1, 2], "n2": [4, 5]})[1:7]
    first, second = sweep_figure(rows).axes
    assert (first.get_title("left"), second.get_title("left")) == ("n2 = 4", "n2 = 5")
    assert curves(first)["1"][0].get_xydata().tolist() == [[2, 12e-6]]
    assert curves(second)["2"][0].get_xydata().tolist() == [[1, 9e-6]]


def test_joined_sweeps_are_told_apart_but_a_schemes_defaults_and_notes_are_no_settings():
    joined = rows_of({"active": [1, 2]}, n1=1) + rows_of({"active": [3]}, n1=2, sweep_id="id2")
    assert read_study(joined).varied == ["active", "n1"]
    rows = rows_of({"scheme": ["a", "b"]})
    edited = [{"point": 0, "note": n} | row | {"xi": n} for n, row in enumerate(rows)]
    assert read_study(edited).varied == ["scheme"]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("antennas", [1, 2, 4, 8], True),
        ("active", [1, 2, 5, 10, 20, 50], True),
        ("carrier_offset", [0, 0.001, 0.01, 0.1], True),
        ("active", range(1, 101), False),
        ("active", [0, 1, 2, 3, 5, 8], False),
        ("gain_error_db", [0.1, 1, 10], False),
    ],
)
def test_x_is_logarithmic_when_its_values_are(name, values, expected):
    assert is_logarithmic(name, values) == expected


def test_users_text_stays_text():
    names = ["_a $\\nonsense$", "$x^$"]
    figure = sweep_figure(rows_of({"scheme": names, "$\\b$": names, "$\\c$": names}))
    figure.savefig(io.BytesIO(), dpi=20)
    assert [text.get_text() for text in figure.axes[1].get_legend().get_texts()[:2]] == names


def as_table(rows, cell=str, delimiter=","):
    stream = io.StringIO()
    lines = ([cell("" if value is None else value) for value in row.values()] for row in rows)
    csv.writer(stream, delimiter=delimiter).writerows([rows[0], *lines])
    return stream.getvalue()


def german(value):
    return f"{value:,}".translate({44: ".", 46: ","}) if type(value) in (int, float) else value


SAVED_AS = {
    "german": lambda rows: ("Title\n" + as_table(rows, german, ";")).encode("utf-16"),
    "indexed": lambda rows: as_table([{"": n} | row for n, row in enumerate(rows)]).encode(),
    "sorted": lambda rows: json.dumps(rows, sort_keys=True).encode(),
    "packed": lambda rows: gzip.compress(to_csv(rows).encode()),
    "by column": lambda rows: json.dumps(
        {name: dict(enumerate(row[name] for row in rows)) for name in rows[0]}
    ).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_from_other_programs(form, tmp_path):
    rows = rows_of({"devices": [500, 1000, 20_000]})
    (path := tmp_path / "study").write_bytes(SAVED_AS[form](rows))
    study = read_study(path)
    assert is_sweep_file(str(path)) and study.varied == ["devices"]
    found = [(point.settings["devices"], point.rate) for point in study.points]
    assert found == [(500, 0), (1000, 3e-6), (20_000, 6e-6)]


def test_rounded_shares_keep_the_rate_and_widen_the_interval(tmp_path):
    text = as_table(rows_of({"active": [1, 2]}), lambda v: f"{v:.2%}" if type(v) is float else v)
    (path := tmp_path / "s.csv").write_text(text)
    with pytest.warns(CptdspWarning, match="rounded"):
        point = read_study(path).points[1]
    assert (point.rate, point.low, point.high) == (3e-6, 0, pytest.approx(5e-5))


def test_rows_that_nothing_tells_apart_are_reported():
    with pytest.warns(CptdspWarning, match="same settings"):
        read_study(rows_of([{"n1": 1}, {"n1": 1}]))


def test_a_line_that_was_cut_short_is_left_out(tmp_path):
    (path := tmp_path / "s.csv").write_text(to_csv(rows_of({"active": [1, 2, 3]}))[:-20])
    with pytest.warns(CptdspWarning, match="1 of the rows"):
        assert len(read_study(path).points) == 2


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        ([], {}, "no finished point"),
        (5, {}, "no list of rows"),
        ([{"success": 1}], {}, "lacks the column ci_low"),
        (rows_of({"n1": [1]}, format_version=99), {}, "upgrade cptdsp"),
        (rows_of({"n1": [1]}, success=91.7), {}, "in row 1, success is '91.7'"),
        (rows_of({"n1": [1]}, success=0.5), {}, "not between"),
        (rows_of({"n1": [1]}), {"x": "xi"}, "choose among n1"),
        (rows_of({"n1": [1]}), {"y": "mean"}, "success"),
        (rows_of({"n1": [1, 2], "n2": range(101)}), {}, "n2 would make 101 curves"),
    ],
)
def test_refusals(study, options, words):
    with pytest.raises(CptdspError, match=words):
        sweep_figure(study, **options)


@pytest.fixture
def plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("name", ["v1.csv", "v1.json"])
def test_the_command_draws_the_first_releases_files(name, plot):
    assert json.loads(plot(FIXTURES / name, "--json").stdout) == {"picture": "v1.png"}
    assert Path("v1.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(CptdspError, match="--force"):
        plot(FIXTURES / name)
    rates = [point.rate for point in read_study(FIXTURES / name).points]
    assert rates == [0, 4384 / 5000, 75 / 5000, 291 / 5000]


def test_captures_and_sweeps_each_keep_to_their_own_flags(plot):
    np.exp(1j * np.arange(200)).astype(np.complex64).tofile("iq.csv")
    assert "wrote iq.png" in plot("iq.csv", "--format", "cf32", "--view", "power").stdout
    assert "--y is for a sweep's file" in plot("iq.csv", "--y", "success").output
    for flags in (["--view", "power"], ["--start", "0"], ["--swap-iq"], ["--gain", "3"]):
        result = plot(FIXTURES / "v1.csv", *flags)
        assert result.exit_code == 2 and f"{flags[0]} is for captures" in result.output
