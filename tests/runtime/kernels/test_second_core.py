"""The process that compiles kernels ahead: when it starts, what it leaves, and that it ends."""

import pytest

from cptdsp import kernel
from cptdsp.runtime.kernels import second_core

LATER = "@kernel\ndef f(x): return 2 * x\ndef examples(): return [(f, (1.0,))]"
ENDLESS = (
    f"import sys, time\nif sys.argv[0] == '-c' and sys.flags.safe_path: time.sleep(200)\n{LATER}"
)


@pytest.fixture(autouse=True)
def the_edited_module_is_shipped(monkeypatch):
    monkeypatch.setattr(second_core, "OURS", "edited")
    monkeypatch.setattr(second_core, "_FEWEST_JOBS", 1)
    monkeypatch.setattr(second_core, "usable_cores", lambda: 2)


@pytest.mark.slow
def test_a_missed_kernel_has_the_later_ones_compiled(load):
    module = load(LATER)
    with second_core.offered(module.examples):
        assert module.f(1) == 2
        assert second_core._helpers[module.examples].wait() == 0
    assert (module.f(1.5), len(module.f.stats.cache_hits)) == (3, 1)


def test_it_ends_with_a_run_that_is_interrupted(load):
    module = load(ENDLESS)
    with pytest.raises(KeyboardInterrupt), second_core.offered(module.examples):
        second_core.note_miss(module.f)
        helper = second_core._helpers[module.examples]
        raise KeyboardInterrupt
    assert helper.returncode is not None


@pytest.mark.slow
def test_it_ends_when_its_pipe_closes_as_it_does_when_the_parent_is_killed(load):
    with second_core._start(second_core._jobs(load(ENDLESS).examples)) as helper:
        helper.stdin.close()
        assert helper.wait() == 0


@pytest.mark.parametrize("why", ["one core", "a user's kernels", "compiled already"])
def test_nothing_starts(why, load, monkeypatch):
    module = load(LATER)
    examples = module.examples
    if why == "one core":
        monkeypatch.setattr(second_core, "usable_cores", lambda: 1)
    elif why == "compiled already":
        module.f(1.0)
    else:
        examples = [(kernel(lambda x: x), (1.0,))].copy
    with second_core.offered(examples):
        second_core.note_miss(module.f)
        assert not second_core._helpers
