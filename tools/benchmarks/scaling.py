"""How A-CPT-D's time and memory grow with the scenario and the run, and how fast a run starts."""

import functools
import os
import statistics
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from cptdsp import cpt, experiments

from .harness import RUN_LIMIT_S, Figure, Settings, Skipped, case, seconds

# What still counts as flat, or as linear, given the noise of timing.
SLACK = 1.25

# The child reads its own peak: the one that the system reports to a parent includes the parent's.
_PEAK_KIB = r"""
import pathlib, re, sys
from cptdsp import cpt, experiments
experiments.simulate(cpt.Scenario(scheme="a-cpt-d"), slots=int(sys.argv[1]))
print(re.search(r"VmHWM:\s*(\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


@case
def scaling(settings: Settings) -> Iterator[Figure]:
    """Time per slot against the devices Q, the active devices K and the pilot length N."""
    base = cpt.Scenario(scheme="a-cpt-d")
    # Each scenario, with the factor by which its time per slot may grow.
    variants = {"the defaults": (base, 1.0)}
    variants |= {f"Q = {q:,}": (base.replace(devices=q), 1) for q in (10**4, 10**5, 10**6)}
    variants |= {f"K = {k:,}": (base.replace(active=k), k / 5) for k in (50, 1000)}
    variants |= {f"N = {n}": (base.replace(n1=n // 3, n2=2 * n // 3), n / 6) for n in (24, 240)}
    slots = settings.size(20_000_000, quick=1000)
    times: dict[str, list[float]] = {name: [] for name in variants}
    for round_slots in [1000] + [slots] * settings.repeats:
        for name, (scenario, growth) in variants.items():
            result = experiments.simulate(scenario, slots=int(round_slots / growth))
            times[name].append(result.seconds / result.slots)
    # The first round only loads the kernels.
    medians = {name: statistics.median(each[1:]) for name, each in times.items()}
    reference = medians.pop("the defaults")
    yield Figure("time per slot at Q = 1,000, K = 5, N = 6", reference * 1e9, "ns")
    for name, median in medians.items():
        yield Figure(name, median / reference, "times that", at_most=SLACK * variants[name][1])


def _run(*command: str, **environment: str) -> str:
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=RUN_LIMIT_S
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


@case
def memory(settings: Settings) -> Iterator[Figure]:
    """Peak memory against the length of the run."""
    if not Path("/proc/self/status").exists():
        raise Skipped("peak memory is read from Linux's /proc")
    short = settings.size(10**7, quick=1000)
    # Compiling takes memory of its own, so a first run fills the cache.
    lengths = (1000, short, 100 * short)
    _, first, last = (int(_run(sys.executable, "-c", _PEAK_KIB, str(n))) * 1024e-6 for n in lengths)
    yield Figure(f"peak memory, {short:,} slots", first, "MB")
    yield Figure(f"peak memory, {100 * short:,} slots", last, "MB", at_most=min(400, SLACK * first))


@case
def start_up(settings: Settings) -> Iterator[Figure]:
    """The command's time to answer: its help, and a short run with and without cached kernels."""
    program = str(Path(sysconfig.get_path("scripts"), "cptdsp"))

    def median_seconds(*arguments: str, caches: list[int]) -> float:
        run = functools.partial(_run, program, *arguments)
        folders = [str(settings.folder / f"cache-{number}") for number in caches]
        runs = [functools.partial(run, NUMBA_CACHE_DIR=folder) for folder in folders]
        return statistics.median(map(seconds, runs))

    same, fresh = [0] * settings.repeats, list(range(min(settings.repeats, 3)))
    simulate = ("simulate", "--slots", "10000")
    yield Figure("cptdsp --help", median_seconds("--help", caches=same), "s", at_most=0.3)
    first = median_seconds(*simulate, caches=fresh)
    yield Figure("a short simulate of three schemes, the first time", first, "s", at_most=20)
    yield Figure("the same, once cached", median_seconds(*simulate, caches=same), "s", at_most=2)
