"""The manual's example of a scheme in a single file works everywhere that ours do."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cptdsp import ParameterError, cpt
from cptdsp.cpt.schemes.base import scheme_classes
from cptdsp.experiments import detect, record, simulate, sweep

PAGE = Path(__file__).parents[3] / "docs" / "own-schemes.md"


@pytest.fixture
def example():
    """The example's source. Whatever a test registers is forgotten afterwards."""
    before = dict(scheme_classes())
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```", PAGE.read_text("utf-8"))
    yield next(code for code in blocks if "(CoherentScheme)" in code)
    scheme_classes().clear()
    scheme_classes().update(before)


def test_from_python(example, tmp_path):
    exec(example, {})
    scenario = cpt.Scenario(scheme="capped")
    run, prediction = simulate(scenario, slots=100_000), cpt.theory.predict(scenario)
    assert run.success == pytest.approx(prediction.success, abs=run.ci_high - run.ci_low)
    assert run.mean == pytest.approx(5, abs=4 * np.sqrt(run.variance / run.slots))
    # A-CPT-D leaves its silent devices' 1 % of the budget unspent.
    assert 0.99 * prediction.tx_power == pytest.approx(cpt.theory.predict().tx_power, rel=1e-4)

    for row in sweep(scenario, {"active": [1, 12]}, slots=50_000):
        assert row["success"] == pytest.approx(row["theory"], abs=row["ci_high"] - row["ci_low"])

    record(tmp_path / "own.sigmf-meta", scenario, slots=100_000)
    detected = detect(tmp_path / "own.sigmf-meta").k_hat
    np.testing.assert_array_equal(np.bincount(detected), run.histogram)


@pytest.mark.slow
def test_from_the_command_line_once_it_is_in_the_folder(example, tmp_path):
    # A second folder for the package stands in for its own, which other tests are reading.
    (tmp_path / "capped.py").write_text(example, "utf-8")
    start = (
        f"import cptdsp.cpt.schemes, runpy; cptdsp.cpt.schemes.__path__.append({str(tmp_path)!r});"
        "runpy.run_module('cptdsp', run_name='__main__')"
    )

    def command(words):
        line = [sys.executable, "-c", start, *words.split(), "--json"]
        return json.loads(subprocess.check_output(line, cwd=tmp_path, timeout=200))

    run = command("simulate --scheme capped --slots 20000 --processes 2")
    wanted = command("theory --scheme capped")["success"]
    assert run["success"] == pytest.approx(wanted, abs=run["ci_high"] - run["ci_low"])
    command("record own.sigmf-meta --scheme capped --slots 20000")
    command("detect own.sigmf-meta --csv k.csv")
    k_hat = np.loadtxt(tmp_path / "k.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.mean(k_hat == 5) == run["success"]


@pytest.mark.usefixtures("example")
def test_a_broken_amplitude_is_reported():
    class Broken(cpt.CoherentScheme):
        name = "broken"
        slope = 1.0

        def amplitude(self, estimate_power, path_gain):
            return np.full_like(estimate_power, np.nan)

    with pytest.raises(ParameterError, match="real and finite"):
        simulate(cpt.Scenario(scheme="broken"), slots=10)
