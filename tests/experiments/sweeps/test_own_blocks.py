"""A user's channel and detector in a sweep."""

import threading

import numpy as np
import pytest

from cptdsp import Block, HierarchicalBlock, ParameterError, blocks
from cptdsp.cpt import RayleighFading, Scenario
from cptdsp.experiments import simulate, sweep
from cptdsp.experiments.block_copies import copy_with_seed
from cptdsp.experiments.sweeps.scheme_code import UNKNOWN, code_mark

STUDY = Scenario(devices=10), {"active": [2, 3]}


class Turn(Block):
    def __init__(self, step):
        self.step = step

    def reset(self):
        self.done = 0

    def work(self, x):
        self.done += len(x)
        return x * np.exp(1j * self.step * np.arange(self.done - len(x), self.done))


def front_end(gain=1.0, step=1e-5):
    whole = HierarchicalBlock()
    parts = Turn(step), blocks.AWGN(1e-13), blocks.MultiplyConstant(gain)
    whole.connect(whole["in"], *parts, whole["out"])
    return whole


def detector(scale=1.0):
    slope = scale * STUDY[0].model.slope
    return blocks.Function(lambda y: slope * y.real.mean(axis=1))


@pytest.mark.slow
def test_batches_share_no_state_and_the_theory_is_left_out():
    own = {"channel": front_end(), "detector": detector(), "errors": 3000}
    serial, parallel = (sweep(*STUDY, workers=n, **own) for n in (1, 4))
    assert serial == parallel
    assert all(row["theory"] is None and row["success"] > 0.8 for row in serial)


@pytest.mark.parametrize(
    ("role", "make", "edited"),
    [
        ("channel", front_end, lambda: front_end(gain=0.5)),
        ("channel", front_end, lambda: front_end(step=0.1)),
        ("detector", detector, lambda: detector(scale=2)),
    ],
)
def test_rows_last_as_long_as_the_block_is_the_same(tmp_path, batches, caplog, role, make, edited):
    def study(block):
        return sweep(*STUDY, slots=300, output=tmp_path / "k.csv", **{role: block})

    before = study(block := make())
    simulate(STUDY[0], slots=50, **{role: block})
    assert study(block) == study(make()) == before and len(batches) == 2
    assert study(edited())[0]["correct"] < before[0]["correct"] / 2
    assert f"your {role} has changed" in caplog.text


def test_a_parameter_that_is_set_later_changes_the_mark():
    block = blocks.MultiplyConstant(1)
    before, block.constant = code_mark(block), 2
    assert code_mark(block) == code_mark(blocks.MultiplyConstant(2)) not in (before, UNKNOWN)


def test_a_block_with_its_own_seed_draws_anew_in_each_batch():
    first, again, other = (copy_with_seed(RayleighFading(seed=1), n)([1.0]) for n in (7, 7, 8))
    assert first == again != other


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState])
def test_so_does_a_block_that_holds_a_generator(kind):
    block = Turn(kind(1))
    first, again, other = (copy_with_seed(block, n).step.random() for n in (7, 7, 2**62))
    assert first == again != other
    assert block.step.random() == kind(1).random()


def test_a_block_that_cannot_be_copied_is_refused():
    block = Turn(0)
    block.lock = threading.Lock()
    with pytest.raises(ParameterError, match="cannot be copied"):
        sweep(*STUDY, channel=block)
