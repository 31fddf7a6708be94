"""`record` and `detect` on the framed waveform."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from cptdsp import CptdspWarning, ParameterError
from cptdsp.cpt import FrameError, Scenario
from cptdsp.experiments import detect, record, simulate

FIXTURES = Path(__file__).parents[2] / "fixtures" / "recordings"
CLEAN = Scenario(noise_dbm=-150, xi=1e-7, dl_power_dbm=60)


def test_through_gnuradios_channel_model_and_eight_bits(tmp_path, gnuradio_python):
    slots = 60_500
    # Scheme, samples a symbol, carrier offset, clock error, delay, gain, and points it may lose.
    cases = [
        ("a-cpt-d", 2, 0.05, 50e-6, 0, 3e3j, 1),
        ("a-cpt-d", 4, -0.05, -50e-6, 137, -0.02 + 0.01j, 1),
        ("a-cpt-f", 3, 0.031, -50e-6, 5, 7 - 7j, 0.5),
        ("u-cpt", 2, -0.05, 17e-6, 1, 1j, 0.5),
    ]
    jobs = []
    for number, (scheme, sps, offset, error, delay, gain, _) in enumerate(cases):
        files = [str(tmp_path / f"{side}{number}.cf32") for side in ("sent", "heard")]
        record(files[0], Scenario(scheme=scheme), slots=slots, samples_per_symbol=sps)
        jobs.append([*files, offset / sps, 1 + error, delay, gain.real, gain.imag])
    script = Path(__file__).with_name("gnuradio_channel.py")
    subprocess.run([gnuradio_python, script, json.dumps(jobs)], check=True, timeout=200)

    for (scheme, sps, offset, error, _, _, points), job in zip(cases, jobs, strict=True):
        heard, scenario = np.fromfile(job[1], np.float32), Scenario(scheme=scheme)
        np.rint(127.5 + 100 * heard / abs(heard).max()).astype("u1").tofile(tmp_path / "air.cu8")
        result = detect(tmp_path / "air.cu8", scenario, samples_per_symbol=sps)
        assert np.array_equal(result.slot, np.arange(slots))
        # Both runs have the same slots, so little but the receiver's loss separates them.
        aligned = simulate(scenario, slots=slots).success
        assert np.mean(result.k_hat == 5) == pytest.approx(aligned, abs=points / 100)
        assert result.reception.carrier_offset == pytest.approx(offset, abs=1e-5)
        assert result.reception.clock_error_ppm == pytest.approx(-1e6 * error, abs=1)


@pytest.mark.parametrize("format", ["cf32", "sc16"])
def test_a_sigmf_waveform_needs_no_settings_and_a_large_k_comes_out_exactly(tmp_path, format):
    activity = np.random.default_rng(1).integers(0, 100, 1500)
    rates = {"symbol_rate": 400e3, "sample_rate": 1.024e6}
    made = record(tmp_path / "air", CLEAN, activity=activity, format=format, **rates)
    result = detect(tmp_path / "air")
    assert made.samples_per_symbol == result.samples_per_symbol == 2.56
    assert made.samples == result.samples
    assert np.array_equal(result.k_hat, activity)


def test_slots_keep_their_numbers_in_the_csv_after_a_late_start_and_a_dropout(tmp_path):
    activity = np.random.default_rng(1).integers(0, 12, 4200)
    record(tmp_path / "air.cf32", CLEAN, activity=activity, samples_per_symbol=2)
    x = np.fromfile(tmp_path / "air.cf32", np.complex64)
    np.delete(x, np.s_[30_000:30_002])[999:].tofile(tmp_path / "cut.cf32")
    with pytest.warns(CptdspWarning, match="lost 2 of 5 frames"):
        result = detect(tmp_path / "cut.cf32", CLEAN, samples_per_symbol=2, csv=tmp_path / "k.csv")
    slot, k_hat, _ = np.loadtxt(tmp_path / "k.csv", delimiter=",", skiprows=1).T
    assert slot.tolist() == result.slot.tolist() == [*range(1000, 2000), *range(3000, 4200)]
    assert np.array_equal(k_hat, activity[result.slot])
    assert (result.slots, result.slots_lost) == (2200, 2000)


def test_u_cpt_subtracts_the_noise_that_was_measured(tmp_path):
    noisy = Scenario(scheme="u-cpt", active=0, noise_dbm=-100)
    record(tmp_path / "air.cf32", noisy, slots=30_000, samples_per_symbol=2)
    result = detect(tmp_path / "air.cf32", {"scheme": "u-cpt"}, samples_per_symbol=2)
    # The stated −120 dBm would leave a mean of 1.65. Thirty gaps measure that to 0.03.
    assert result.mean == pytest.approx(0, abs=0.12)
    assert result.reception.noise_dbm == pytest.approx(-100, abs=0.3)


def test_a_signal_offset_in_hertz(tmp_path):
    record(tmp_path / "air.cf32", CLEAN, activity=[3, 1, 4], samples_per_symbol=4)
    x = np.fromfile(tmp_path / "air.cf32", np.complex64)
    path = tmp_path / "air_868M_1000k.cf32"
    (x * np.exp(2j * np.pi * 0.255 * np.arange(len(x)))).astype(np.complex64).tofile(path)
    assert detect(path, CLEAN, symbol_rate=250e3, signal_offset=250e3).k_hat.tolist() == [3, 1, 4]


def test_clipping_is_pointed_out(tmp_path):
    with pytest.warns(CptdspWarning, match="clipped"):
        record(tmp_path / "air.cu8", slots=20_000, samples_per_symbol=4, scale=3e5)
    share = np.isin(np.fromfile(tmp_path / "air.cu8", np.uint8), [0, 255]).mean()
    with pytest.warns(CptdspWarning, match="lower the radio's gain"):
        result = detect(tmp_path / "air.cu8", samples_per_symbol=4)
    assert result.reception.clipped == pytest.approx(share, rel=0.05)


def test_noise_and_a_scrap_give_no_frames_and_no_csv(tmp_path):
    np.random.default_rng(1).normal(size=200_000).astype(np.float32).tofile(tmp_path / "n.cf32")
    with pytest.raises(FrameError, match=r"no frames found in .*check --sps"):
        detect(tmp_path / "n.cf32", samples_per_symbol=4, csv=tmp_path / "k.csv")
    record(tmp_path / "air", slots=2000, samples_per_symbol=4)
    with pytest.raises(FrameError, match=r"no frames found whole .*record for longer"):
        detect(tmp_path / "air", length=9000, csv=tmp_path / "k.csv")
    assert not (tmp_path / "k.csv").exists()


def test_the_public_recordings_give_no_frames(shared):
    manifest = json.loads((shared / "captures" / "manifest.json").read_text())
    entries = next(value for value in manifest.values() if isinstance(value, list))
    assert len(entries) == 15
    for entry in entries:
        path = shared / "captures" / entry["files"][0]["file"]
        format = entry["datatype"] if "caller_must_give" in entry else None
        for sps in (2, 4, 9.6):
            with pytest.raises(FrameError, match=r"no frames found.*--format"):
                detect(path, samples_per_symbol=sps, format=format)


def test_the_first_version_of_the_waveform_still_opens():
    result = detect(FIXTURES / "waveform_v1.sigmf-meta")
    assert result.k_hat.tolist() == list(range(10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symbol_rate": 1e5}, "needs the sample rate"),
        ({"symbol_rate": 1e5, "sample_rate": 1e6, "samples_per_symbol": 4}, "give 10 samples"),
        ({"symbol_rate": 1e6, "sample_rate": 1e6}, "at least 2"),
        ({"samples_per_symbol": 0}, "at least 2"),
        ({"samples_per_symbol": 4, "scale": 2}, "leave out --scale"),
        ({"samples_per_symbol": 4, "signal_offset": 1e3}, "needs the --sample-rate"),
        ({"signal_offset": 1e3}, "give --sps"),
    ],
)
def test_settings_that_do_not_fit_together(tmp_path, options, message):
    np.zeros(8, np.complex64).tofile(tmp_path / "x.cf32")
    with pytest.raises(ParameterError, match=message):
        detect(tmp_path / "x.cf32", **options)
