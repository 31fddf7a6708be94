"""Nothing that was worked out from a scheme outlives an edit of it."""

import importlib
import math
import pickle
import sys

import numpy as np
import pytest

from cptdsp import ParameterError, cpt
from cptdsp.cpt import Scenario, theory
from cptdsp.cpt.editions import is_shipped
from cptdsp.cpt.schemes.a_cpt_r import Regularized
from cptdsp.cpt.schemes.base import scheme_classes
from cptdsp.cpt.schemes.u_cpt import Unassisted

pytestmark = pytest.mark.usefixtures("own_schemes")

SOURCE = """
import collections, dataclasses, functools, logging, types
import numba
import numpy as np
from cptdsp.cpt import CoherentScheme

@dataclasses.dataclass(slots=True)
class Slotted:
    gain: float = 1

GAIN, TABLE, ARRAY, QUEUE = 1, {"gains": [1]}, np.ones(1), collections.deque([1])
OPTIONS, SLOTTED = types.SimpleNamespace(gain=1), Slotted()
UNCHANGING = logging.getLogger(), numba.njit(lambda: 1)

def helper(gain=1):
    return gain

def enclosed(gain):
    return lambda: gain

closure, partial = enclosed(1), functools.partial(max, 0, 1)

class Mine(CoherentScheme):
    name = "mine"
    gain = 1

    def amplitude(self, estimate_power, path_gain):
        assert UNCHANGING
        gains = [self.gain, GAIN, TABLE["gains"][0], ARRAY[0], QUEUE[0], OPTIONS.gain, SLOTTED.gain]
        gain = np.prod(gains) * closure() * partial() * sum(helper() for _ in range(1))
        return gain * np.sqrt(self.power_budget / path_gain) + 0 * estimate_power
"""


@pytest.mark.parametrize(
    "edit",
    [
        pytest.param(SOURCE.replace("    gain = 1\n", "    gain = 2\n"), id="redefined"),
        "Mine.gain = 2",
        "Mine.power_budget = 4e-11",
        "GAIN = 2",
        "TABLE['gains'][0] = 2",
        "ARRAY[0] = 2",
        "QUEUE[0] = 2",
        "OPTIONS.gain = 2",
        "SLOTTED.gain = 2",
        "def helper(): return 2",
        "helper.__defaults__ = (2,)",
        "helper.__code__ = (lambda gain: 2).__code__",
        "closure.__closure__[0].cell_contents = 2",
        "partial = functools.partial(max, 0, 2)",
    ],
)
def test_an_old_scenario_follows_an_edit_that_doubles_the_amplitude(edit):
    exec(SOURCE, scope := {"__name__": "notebook"})
    scenario = Scenario(scheme="mine", devices=8)
    model, slope, power = scenario.model, scenario.model.slope, theory.predict(scenario).tx_power
    scope["scenario"] = pickle.loads(pickle.dumps(scenario))
    assert scenario.model is model
    exec(edit, scope)
    assert scenario.model.slope == pytest.approx(slope / 2)
    assert theory.predict(scenario).tx_power == pytest.approx(4 * power)


def test_a_reloaded_module_and_one_that_it_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_gains.py").write_text("GAIN = 1")
    source = "import my_gains" + SOURCE.replace("self.gain, GAIN", "my_gains.GAIN, GAIN")
    (tmp_path / "my_scheme.py").write_text(source)
    try:
        module = importlib.import_module("my_scheme")
        scenario = Scenario(scheme="mine", devices=8)
        slope = scenario.model.slope
        module.my_gains.GAIN = 2
        assert scenario.model.slope == pytest.approx(slope / 2)
        (tmp_path / "my_scheme.py").write_text(source + "GAIN = 3")
        importlib.reload(module)
        assert scenario.model.slope == pytest.approx(slope / 6)
    finally:
        del sys.modules["my_gains"], sys.modules["my_scheme"]


@pytest.mark.parametrize("same_object", [True, False])
@pytest.mark.parametrize(
    "block", [cpt.MaximumLikelihoodRounding, cpt.MaximumPosteriorRounding, cpt.TrackingDetector]
)
def test_rules_and_tables_follow_an_edit(block, same_object):
    class Scaled(cpt.CoherentScheme):
        name, scale = "scaled", 1

        def amplitude(self, estimate_power, path_gain):
            return 1e-4 / np.sqrt(np.maximum(estimate_power, 1e-3 * path_gain))

        @property
        def slope(self):
            return self.scale * 1e4

    scenario = Scenario(scheme="scaled", devices=8)
    assert block(scenario)([6.0]) == [6]
    Scaled.scale = 2
    assert block(scenario if same_object else scenario.replace())([6.0]) == [3]


def test_the_regularisation_follows_an_edit():
    class Frugal(Regularized):
        name = "frugal"

    scenario = Scenario(scheme="frugal", devices=8)
    assert scenario.model.regularization == scenario.replace(scheme="a-cpt-r").model.regularization
    before, Frugal.power_budget = scenario.model.regularization, 1e-12
    weaker = scenario.replace(scheme="a-cpt-r", rx_power_dbm=-120)
    assert scenario.model.regularization == weaker.model.regularization != before


def test_a_file_that_a_scheme_reads_is_read_again(tmp_path):
    class FromFile(Unassisted):
        name = "from-file"

        @property
        def offset(self):
            return float((tmp_path / "offset").read_text())

    scenario = Scenario(scheme="from-file", rounding="map", prior=[1, 0, 0, 0, 1])
    for offset, count in [("0", 4), ("4", 0)]:
        (tmp_path / "offset").write_text(offset)
        assert cpt.MaximumPosteriorRounding(scenario)([4.01]) == [count]


def test_an_edited_scheme_checks_an_old_scenario_again():
    class Long(Unassisted):
        name = "long"

    scenario = Scenario(scheme="long", pilot=[1] * 6)
    Long.uplink_symbols = 8
    for _ in range(2):
        with pytest.raises(ParameterError, match="list of 8 symbols"):
            cpt.Cell(scenario)


def test_equal_scenarios_of_our_schemes_share_their_work(monkeypatch):
    ours = [each for each in scheme_classes().values() if each.__module__.startswith("cptdsp")]
    assert all(map(is_shipped, ours))
    chosen = Scenario(scheme="a-cpt-r", devices=8).model.regularization
    monkeypatch.setattr("scipy.optimize.minimize_scalar", None)
    assert math.isclose(Scenario(scheme="a-cpt-r", devices=8).model.regularization, chosen)
