import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest

from cptdsp import CptdspError, ParameterError
from cptdsp.cpt import Scenario

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_the_ring_has_the_papers_downlink_snr():
    scenario = Scenario()
    harmonic_mean = 1 / np.mean(scenario.noise_power / (scenario.dl_power * scenario.path_gains))
    assert 10 * np.log10(harmonic_mean) == pytest.approx(35.9, abs=0.05)
    one_km = Scenario(inner_radius_m=1000, outer_radius_m=1000)
    np.testing.assert_allclose(one_km.path_gains, 1e-13)


def test_it_is_immutable_and_survives_json():
    scenario = Scenario(active=1, pilot=[1, 1j, -1, 2], path_gains_db=np.array([-100, -110]))
    assert scenario.devices == 2
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert hash(scenario) == hash(scenario.replace())
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.xi = 0.5
    with pytest.raises(ValueError, match="read-only"):
        scenario.path_gains[0] = 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"xi": 0}, "xi must be .* above 0 and below 1"),
        ({"xi": 1}, "xi must be"),
        ({"noise_dbm": np.nan}, "noise_dbm must be a finite number"),
        ({"active": 1001}, r"active \(1001\) cannot be above devices \(1000\)"),
        ({"active": 2.5}, "whole number"),
        ({"active": True}, "not True"),
        ({"devices": 10**9}, "at most 10000000"),
        ({"n1": 0}, "n1 must be at least 1"),
        ({"scheme": "acptd"}, "did you mean 'a-cpt-d'"),
        ({"pilot": [1, 1, 1]}, "uplink of a-cpt-d.* 4 symbols, but it has 3"),
        ({"path_gains_db": [110] * 9}, "write a loss of 110 dB"),
        ({"path_gains_db": [-110] * 9, "devices": 8}, "there are 9 path gains"),
        ({"activ": 3}, "did you mean 'active'"),
    ],
)
def test_impossible_values(fields, message):
    with pytest.raises(ParameterError, match=message):
        Scenario.from_dict(fields)


def test_a_piped_scenario_finds_its_lists_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gains.csv").write_text("-100\n-110\n")
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "w") as pipe:
            pipe.write('active = 1\npath_gains = "gains.csv"')
        assert Scenario.from_file(f"/dev/fd/{reader}").path_gains_db == (-100, -110)


def test_a_version_1_file_opens():
    expected = Scenario(
        scheme="a-cpt-f", active=2, n2=2, xi=0.003, pilot=[1, 1j], path_gains_db=[-100, -110.5]
    )
    assert Scenario.from_file(FIXTURES / "scenario_v1.toml") == expected


@pytest.mark.parametrize(
    "text",
    [
        'scheme = "u-cpt"\r\nrx-power-dbm = -112.5\r\npath_gains = "new\\t.csv"\r\n',
        "[scenario]\nScheme = “U-CPT”\nrx_power_dbm = −112,5\npath-gains = 'new/t.csv'",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "t.csv").write_text("gain (dB);\n" + "-100,5;\n\n" * 5, encoding)
    (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
    expected = Scenario(scheme="u-cpt", rx_power_dbm=-112.5, path_gains_db=[-100.5] * 5)
    assert Scenario.from_file(tmp_path / "cell.toml") == expected


def test_a_file_name_may_be_escaped_as_a_program_writes_it(tmp_path):
    (gains := tmp_path / "é离.csv").write_text("-100\n" * 5)
    (tmp_path / "cell.toml").write_text(f"path_gains = {json.dumps(str(gains))}")
    assert Scenario.from_file(tmp_path / "cell.toml") == Scenario(path_gains_db=[-100] * 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("version = 2", "version 2"),
        ("devices = 1,000", "not TOML.*devices = 1,000"),
        ("scheme = u-cpt", "not TOML.*line 1"),
        ("xi = 0.1\nXI = 0.2", "set twice"),
        ("xii = 0.1", "did you mean 'xi'"),
        ('pilot = "zadof-chu"', "neither a file nor a name; did you mean 'zadoff-chu'"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "cell.toml").write_text(text)
    with pytest.raises(ParameterError, match=message):
        Scenario.from_file(tmp_path / "cell.toml")


def test_a_priors_rows_are_never_shifted(tmp_path):
    (tmp_path / "cell.toml").write_text('rounding = "map"\nprior = "prior.csv"')
    (tmp_path / "prior.csv").write_text("k,p\n0,0.25\n1,0.75")
    assert Scenario.from_file(tmp_path / "cell.toml").prior == (0.25, 0.75)
    for rows in ("1,0.25\n2,0.75", "0,0.25\n2,0.75"):
        (tmp_path / "prior.csv").write_text(f"k,p\n{rows}")
        with pytest.raises(CptdspError, match="must count 0, 1, 2"):
            Scenario.from_file(tmp_path / "cell.toml")
