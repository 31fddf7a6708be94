import hashlib
import subprocess
import sys

import numpy as np
import pytest

from cptdsp.cpt import Scenario
from cptdsp.experiments import simulate

SLOTS = 4_000_000
# Success in %, mean and variance, from an independent NumPy simulation of 4,000,000 slots each.
REFERENCE = [
    ({}, (7.35, 5.00, 25.14), (32.69, 5.00, 1.381), (91.80, 5.010, 0.1036)),
    ({"active": 0}, (100.0,), (100.0,), (98.42,)),
    ({"active": 1}, (37.67,), (63.95,), (96.12,)),
    ({"active": 12}, (3.09, 12.00, 144.3), (21.61, 12.00, 3.294), (83.73, 12.010, 0.1765)),
    ({"n1": 1, "n2": 9}, (7.36,), (32.76,), (94.76,)),
    ({"xi": 0.003}, None, None, (93.12, 5.002, 0.0827)),
    ({"rx_power_dbm": -120}, (7.14,), (31.30,), (49.70, 5.009, 0.571)),
    (
        {"dl_power_dbm": 0, "devices": 100_000},
        (7.35,),
        (28.46, 4.447, 1.402),
        (39.29, 4.482, 1.027),
    ),
]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        pytest.param(changes | {"scheme": scheme}, values, id=f"{scheme} {changes}")
        for changes, *row in REFERENCE
        for scheme, values in zip(("u-cpt", "a-cpt-f", "a-cpt-d"), row, strict=True)
        if values
    ],
)
def test_reference_values(fields, expected):
    result = simulate(Scenario(**fields), slots=SLOTS)
    assert 100 * result.success == pytest.approx(expected[0], abs=0.1)
    if len(expected) > 1:
        # Four standard errors of a difference, and the reference's last digit. An exponential's
        # kurtosis, 9, is the largest here.
        assert result.mean == pytest.approx(
            expected[1], abs=4 * (2 * expected[2] / SLOTS) ** 0.5 + 1e-3
        )
        assert result.variance == pytest.approx(expected[2], rel=4 * (2 * 8 / SLOTS) ** 0.5)


@pytest.mark.slow
def test_the_digest_depends_on_the_seed_alone():
    scenario = Scenario(traffic="poisson")

    def figures(**how):
        result = simulate(scenario, slots=3000, **how)
        return result.digest, result.mean, result.variance, result.energy

    ways = [
        {"chunk": 1},
        {"chunk": 77, "threads": 4},
        {"threads": 1},
        {"processes": 3, "chunk": 500},
    ]
    assert {figures(**how) for how in ways} == {figures()}
    assert figures(seed=1)[0] != figures()[0]


def test_a_clean_cell_is_counted_exactly_whatever_k_does():
    scenario = Scenario(devices=10**6, dl_power_dbm=100, noise_dbm=-200, xi=1e-15)
    counts = np.array([0, 3, 2000, 0, 1, *range(50)], "<i4")
    result = simulate(scenario, activity=counts)
    assert result.success == 1
    assert result.digest == hashlib.sha256(counts.tobytes()).hexdigest()


@pytest.mark.parametrize("devices", [1, 1000, 10**6])
def test_all_devices_active(devices):
    result = simulate(Scenario(scheme="a-cpt-f", devices=devices, active=devices), slots=4)
    assert result.mean == pytest.approx(devices, abs=4 * (0.3 * devices / 4) ** 0.5)


def test_transmit_power_is_measured_from_the_samples():
    scenario = Scenario(scheme="a-cpt-f")
    powers = scenario.rx_power / scenario.path_gains
    result = simulate(scenario, slots=200_000)
    assert result.tx_power == pytest.approx(powers.mean(), abs=4 * powers.std() / 1000)
    assert result.energy_per_slot == pytest.approx(5 * 4 * result.tx_power)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run():
    script = """
import resource
from cptdsp.experiments import simulate
for slots in (3_000_000, 30_000_000):
    simulate(slots=slots, threads=2)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    short, long = map(int, output.split())
    # Keeping even two bytes a slot would add a sixth.
    assert long < 1.15 * short


def test_leaving_the_digest_out_changes_nothing_else():
    hashed, plain = (simulate(slots=3000, digest=wanted) for wanted in (True, False))
    assert (len(hashed.digest), plain.digest) == (64, "")
    assert (plain.correct, plain.mean, plain.energy) == (hashed.correct, hashed.mean, hashed.energy)
