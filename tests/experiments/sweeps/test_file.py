"""A sweep's file among spreadsheets and other writers."""

import csv
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

from cptdsp import CptdspError, ParameterError
from cptdsp.cpt import Scenario
from cptdsp.cpt.settings.derived import LATER_DEFAULTS
from cptdsp.experiments import sweep
from cptdsp.experiments.sweeps import matching

FIXTURES = Path(__file__).parents[2] / "fixtures" / "sweeps"
CELL = Scenario(devices=10)
XI = [10**-4.5, 10**-2.5, 0.1 + 0.2]


@pytest.fixture
def path(tmp_path, monkeypatch):
    def no_theory(scenario):
        raise ParameterError

    monkeypatch.setattr("cptdsp.experiments.sweeps.experiment.predict", no_theory)
    return tmp_path / "k.csv"


def study(path, xi, **options):
    return sweep(CELL, {"xi": xi}, slots=100, workers=1, output=path, **options)


def save_as_spreadsheet(path, form):
    def shown(cell):
        try:
            number = float(cell)
        except ValueError:
            return cell.upper() if cell in ("True", "False") else cell
        return cell if cell.isdigit() and number < 1e15 else form(number)

    rows = list(csv.reader(path.read_text().splitlines()))
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file, delimiter=";").writerows([map(shown, row) for row in rows])


FORMS = {
    "15 digits": "{:.15G}".format,
    "6 digits and a comma": lambda x: f"{x:.6G}".replace(".", ","),
    "scientific": "{:.2E}".format,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("seed", [0, 2**62 + 1])
def test_a_file_with_rounded_settings_is_extended(path, batches, form, seed):
    before = study(path, XI, seed=seed)
    save_as_spreadsheet(path, form)
    after = study(path, [0.5, *XI], seed=seed)
    assert len(batches) == 4
    assert [(r["xi"], r["correct"]) for r in after[1:]] == [(r["xi"], r["correct"]) for r in before]


def test_an_unfinished_file_with_rounded_settings_is_extended(path, batches):
    study(path, XI)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    save_as_spreadsheet(path, FORMS["15 digits"])
    study(path, [0.5, *XI])
    assert len(batches) == 5


@pytest.mark.parametrize(
    ("form", "xi", "seed"),
    [
        (repr, [0.001, 0.0123456001], 2**62),
        (FORMS["15 digits"], [0.001, 0.0123457], 2**62),
        (FORMS["15 digits"], [0.001, 0.0123456], 2**62 + 1),
        (FORMS["scientific"], [0.001, 0.01234], 2**62),
    ],
)
def test_a_setting_that_is_only_near_is_another(path, form, xi, seed):
    study(path, [0.001, 0.0123456], seed=2**62)
    save_as_spreadsheet(path, form)
    with pytest.raises(CptdspError, match="other settings"):
        study(path, [*xi, 0.5], seed=seed)


@pytest.mark.parametrize("million", ["1,000,000", "1.000.000", "1\u00a0000\u00a0000"])
def test_headings_in_words_and_grouped_thousands_are_read(path, batches, million):
    options = {"slots": 10**6, "precision": 0.4, "output": path}
    [before] = sweep(CELL, {"xi": [0.1]}, **options)
    header, row = path.read_text().splitlines()
    row = row.replace(",1000000,", f',"{million}",').replace(",4096,", ",4 096,")
    path.write_text(f"{header.replace('_', ' ').title()}\n{row}\n")
    after, _ = sweep(CELL, {"xi": [0.1, 0.2]}, **options)
    assert (len(batches), after) == (2, before | {"sweep_id": after["sweep_id"]})


def test_a_row_that_was_cut_short_is_named(path):
    study(path, [0.1, 0.2])
    path.write_text(path.read_text()[:-40])
    with pytest.raises(CptdspError, match="row 2 has no format_version"):
        study(path, [0.1, 0.2])


def test_a_long_list_may_move_to_another_row(path, batches):
    cell, other = (Scenario(path_gains_db=np.linspace(-120, top, 70)) for top in (-90, -91))
    sweep(cell, {"active": [2, 3]}, slots=100, output=path)
    with pytest.raises(CptdspError, match="other settings"):
        sweep(other, {"active": [1, 2, 3]}, slots=100, output=path)
    sweep(cell, {"active": [1, 2, 3]}, slots=100, output=path)
    assert len(batches) == 3


@pytest.mark.parametrize("name", ["v1.csv", "v1.json"])
def test_a_version_1_file_is_extended(path, batches, name):
    vary = {"scheme": ["u-cpt", "a-cpt-d"], "active": [0, 1, 3]}
    rows = sweep(Scenario(), vary, slots=5000, output=shutil.copy(FIXTURES / name, path.parent))
    assert len(batches) == 2
    assert [rows[n]["correct"] for n in (0, 2, 3, 5)] == [5000, 616, 4925, 4709]


def test_a_file_that_is_older_than_a_setting_had_its_default(monkeypatch):
    monkeypatch.setitem(LATER_DEFAULTS, "later", 0.0)
    saved = [{"point": "0", "active": "2", "sweep_id": "old"}]
    plan = {"point": 1, "active": 2, "sweep_id": "new"}
    assert matching.as_points_of([plan | {"later": 0.0}], saved)[0]["point"] == 1
    assert matching.as_points_of([plan | {"later": 3.0}], saved) is None


def test_a_title_the_permissions_and_a_link_are_kept(path):
    study(path, [0.1])
    path.write_text("My study, März\n" + path.read_text())
    path.chmod(0o640)
    (link := path.with_name("link.csv")).symlink_to(path)
    study(link, [0.1, 0.2])
    title, _, *rows = path.read_text().splitlines()
    assert (title, len(rows), stat.S_IMODE(path.stat().st_mode)) == ("My study, März", 2, 0o640)


def test_a_note_under_no_heading_is_not_dropped(path):
    study(path, [0.1])
    path.write_text(text := path.read_text().rstrip() + ",the best so far\n")
    with pytest.raises(CptdspError, match="saving would lose"):
        study(path, [0.1, 0.2])
    assert path.read_text() == text


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_sweep_is_refused_until_the_first_ends(path, overwrite):
    refusals = []

    def meanwhile(done):
        with pytest.raises(CptdspError, match="is writing") as refusal:
            study(path.parent / "." / path.name, [0.1, 0.2, 0.3], overwrite=overwrite)
        refusals.append(refusal)

    study(path, [0.1, 0.2], progress=meanwhile)
    assert refusals
    assert len(study(path, [0.1, 0.2, 0.3])) == 3


def test_a_finished_file_need_not_be_writable(path, monkeypatch):
    rows = study(path, [0.1])
    monkeypatch.setattr("os.access", lambda *_: False)
    assert study(path, [0.1]) == rows
    with pytest.raises(CptdspError, match="no permission"):
        study(path, [0.1, 0.2])
