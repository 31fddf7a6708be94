"""The promise that programs keep working: names, signatures, flags and JSON keys are pinned."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.public_surface import surface

FIXTURES = Path(__file__).parent / "fixtures"
ALIGNED, WAVEFORM = (
    FIXTURES / "recordings" / f"{kind}_v1.sigmf-meta" for kind in ("aligned", "waveform")
)


def test_names_signatures_and_flags():
    pinned, present = (
        set((FIXTURES / "public_surface.txt").read_text("utf-8").splitlines()),
        set(surface()),
    )
    assert sorted(pinned - present) == [], "these are promised"
    assert sorted(present - pinned) == [], "python -m tests.public_surface lists them all, to pin"


JSON_KEYS = [
    (
        ["simulate", "--scheme", "a-cpt-d", "--slots", "9"],
        "scheme success ci_low ci_high mean variance pmf slots invalid tx_power energy_per_slot"
        " slots_per_second digest seed errors error_rate error_ci_low error_ci_high"
        " effective_slots downlink_energy_per_slot",
    ),
    (["simulate", "--slots", "9"], "u-cpt a-cpt-f a-cpt-d"),
    (
        ["theory", "--scheme", "a-cpt-d"],
        "scheme n1 n2 xi method success mean variance pmf tx_power energy_per_slot error_rate"
        " downlink_energy_per_slot",
    ),
    (["theory"], "u-cpt a-cpt-f a-cpt-d"),
    (["sweep", "--vary", "active=1,2", "--slots", "9"], "points"),
    (
        ["record", "out", "--slots", "9"],
        "scheme slots samples scale samples_per_symbol reference_dbm seed files",
    ),
    (
        ["detect", ALIGNED],
        "scheme slots invalid slots_lost samples left_over mean variance histogram digest "
        "samples_per_symbol lattice lattice_predicted",
    ),
    (
        ["detect", WAVEFORM],
        "scheme slots invalid slots_lost samples left_over mean variance histogram digest "
        "samples_per_symbol frames_found frames_lost losses restarts carrier_offset "
        "clock_error_ppm gain_db dc clipped noise_dbm reference_dbm reference_snr_db "
        "reference_mer_db lattice lattice_predicted slots_struck frames_mended tones echo_db "
        "image_db compression_db phase_noise_deg late_echo_db off_pilot_dbm channels",
    ),
    (
        ["info", ALIGNED],
        "files container format is_complex channels samples sample_rate center_frequency "
        "duration_s start_time annotations scale mean_power",
    ),
    (["plot", WAVEFORM, "-o", "out.png"], "picture"),
    (["stream", ALIGNED, "out.cf32"], "samples lost"),
]


@pytest.mark.parametrize(("arguments", "keys"), JSON_KEYS, ids=[each[0][0] for each in JSON_KEYS])
@pytest.mark.slow
def test_json_keys(arguments, keys, tmp_path):
    command = [sys.executable, "-m", "cptdsp", *arguments, "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)) == set(keys.split())
