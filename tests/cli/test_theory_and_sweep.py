import json

import pytest
from click.testing import CliRunner
from scipy import stats

from cptdsp import CptdspError
from cptdsp.cli import sweep, theory
from cptdsp.cli.sweep_values import parse_numbers


def run(module, line, *more):
    arguments = [*line.split(), *map(str, more)]
    result = CliRunner().invoke(module.command, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def test_theory_shows_the_three_schemes_side_by_side():
    assert [line.split()[:2] for line in run(theory, "").splitlines()[2:]] == [
        ["u-cpt", "7.35"],
        ["a-cpt-f", "32.66"],
        ["a-cpt-d", "91.79"],
    ]
    assert list(run(theory, "--json")) == ["u-cpt", "a-cpt-f", "a-cpt-d"]


def test_theory_is_exact_unless_the_papers_method_is_asked_for():
    weak = "--scheme a-cpt-f --dl-power-dbm 0 --at 4:5 --json"
    exact, paper = run(theory, weak), run(theory, weak, "--method", "paper")
    assert (exact["mean"], exact["variance"]) == pytest.approx((4.447, 1.402), abs=0.003)
    assert exact["pmf"][5] == exact["success"]
    assert paper["cdf"] == pytest.approx(stats.norm.cdf([4, 5], 5, paper["variance"] ** 0.5))


def test_theory_searches():
    assert run(theory, "--best-xi --for-active 12 --json")["xi"] == pytest.approx(0.002, rel=0.1)
    assert run(theory, "--best-split --n2 8").startswith("found: --n1 1 --n2 9")
    assert run(theory, "--least-symbols 0.9 --json")["success"] >= 0.9
    with pytest.raises(CptdspError, match="--for-active needs"):
        run(theory, "--for-active 1:3")


def test_sweep_varies_numbers_words_and_switches():
    line = "--vary rx-power-dbm=-120:-110:10 --vary pilot=ones,zadoff-chu --vary debias=false,True"
    points = run(sweep, line, "--slots", 1000, "--json")["points"]
    assert len(points) == 8
    assert [points[3][key] for key in ("rx_power_dbm", "pilot", "debias")] == [
        -120,
        "zadoff-chu",
        True,
    ]


def test_sweep_needs_only_its_points_to_be_valid():
    text = run(sweep, "--devices 3 --vary active=0:3 --slots 1000")
    assert [line.split()[0] for line in text.splitlines()] == ["active", "0", "1", "2", "3"]


def test_sweep_never_writes_over_its_input(tmp_path):
    (gains := tmp_path / "gains.csv").write_text("-100\n-110\n")
    with pytest.raises(CptdspError, match="also an input"):
        run(sweep, "--active 1 --force", "--vary", f"path-gains={gains}", "-o", gains)
    assert gains.read_text() == "-100\n-110\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--vary active", "has no values"),
        ("--vary actve=1", "did you mean 'active'"),
        ("--vary n1=1 --vary n1=2", "varied twice"),
        ("--vary n1=1.5", "whole number"),
        ("--vary n1=1 -o k.xlsx", r"\.csv or \.json"),
    ],
)
def test_a_mistaken_sweep_says_why(line, cause):
    with pytest.raises(CptdspError, match=cause):
        run(sweep, line)


def test_ranges_run_either_way():
    assert parse_numbers("3:1, −2:-1:0.5") == [3, 2, 1, -2, -1.5, -1]


@pytest.mark.parametrize(
    "text", ["", "a", "1,,2", "nan", "1:2:0", "1:2:-1", "0:1:log5", "1:2:3:4", "1:1e99", "1e999999"]
)
def test_a_bad_range_is_refused(text):
    with pytest.raises(CptdspError):
        parse_numbers(text)


def test_a_flag_applies_to_the_points_that_have_a_use_for_it():
    line = "--scheme a-cpt-s --devices 50 --slots 100 --json --training-slots 900 --feedback-bits 6"
    rows = run(sweep, line, "--vary", "calibrate=none,devices,blind")["points"]
    used = [(row["training_slots"], row["feedback_bits"]) for row in rows]
    assert used == [(None, None), (900, 6), (900, None)]
    with pytest.raises(CptdspError, match="feedback_bits has no use"):
        run(sweep, line, "--vary", "calibrate=none,blind")
    rows = run(sweep, "--slots 100 --json --vary traffic=poisson,bursty --hold-slots 3")["points"]
    assert rows[1]["hold_slots"] == 3 != rows[0]["hold_slots"]


def test_a_flag_drops_the_files_settings_for_the_choice_that_it_replaces(tmp_path):
    (file := tmp_path / "cell.toml").write_text('calibrate = "devices"\nfeedback_bits = 6\n')
    assert run(theory, "--calibrate none --config", file) == run(theory, "")
    with pytest.raises(CptdspError, match="feedback_bits has no use"):
        run(theory, "--calibrate none --feedback-bits 6 --config", file)
