import json

import numpy as np
import pytest
from click.testing import CliRunner

from cptdsp.cli.info import command
from tests.captures.makers import DATA, SAMPLES, cptdsp, save, sigmf_pair


def info(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("index", range(15))
def test_a_public_recording_matches_its_manifest(shared, index):
    entry = json.loads((shared / "captures/manifest.json").read_text())["captures"][index]
    path, expected = shared / "captures" / entry["files"][0]["file"], entry["expected"]
    format = ["--format", entry["datatype"]] if entry["caller_must_give"] else []
    facts = json.loads(info(path, "--json", *format).stdout)
    assert (facts["samples"], facts["channels"]) == (expected["sample_count"], expected["channels"])
    assert facts["center_frequency"] == expected["center_frequency"]
    assert facts["sample_rate"] == (None if "2M4" in path.name else expected["sample_rate"])
    assert facts["mean_power"] == pytest.approx(expected["mean_power"], rel=1e-6)


def test_the_text_says_what_is_unknown_and_holds_no_control_codes(tmp_path):
    text = info(
        sigmf_pair(tmp_path, description="a\x1b[2Jb"), "--center-frequency", "433.92M"
    ).stdout
    rows = {row[:18].strip(): row[18:] for row in text.splitlines()}
    assert (rows["sample rate"], rows["centre frequency"]) == ("unknown", "433.92 MHz")
    assert rows["description"] == "a [2Jb"


def test_flags_choose_a_part_and_may_skip_the_power(tmp_path):
    path = save(tmp_path / "x.cs16", DATA)
    part = ["--start", "10", "--samples", "2e1", "--sample-rate", "1k", "--json"]
    facts = json.loads(info(path, *part).stdout)
    assert (facts["samples"], facts["duration_s"]) == (20, 0.02)
    assert facts["mean_power"] == pytest.approx([np.mean(abs(SAMPLES[10:30]) ** 2)])
    assert json.loads(info(path, *part, "--no-power").stdout) == facts | {"mean_power": None}


@pytest.mark.parametrize("value", ["1.5", "-1", "many", "1e999999999", "1..", "nan"])
def test_a_bad_count_is_refused(tmp_path, value):
    result = info(save(tmp_path / "x.cs16", DATA), "--samples", value)
    assert result.exit_code == 2
    assert "--samples" in result.stderr


def test_standard_input_needs_a_format_and_reports_leftovers():
    done = cptdsp("info", "-", "--format", "cu8", "--json", stdin=bytes([0, 128] * 70_000) + b"x")
    facts = json.loads(done.stdout)
    assert (facts["samples"], facts["mean_power"], facts["sample_rate"]) == (70_000, [1], None)
    assert b"1 byte was left over" in done.stderr
    done = cptdsp("info", "-", stdin=DATA)
    assert done.returncode and b"--format" in done.stderr and b"Traceback" not in done.stderr
