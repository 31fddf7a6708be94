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


_COMMAND = "from cptdsp.cli.main import main; main()"
_SIMULATE = "simulate --slots 10000"
_NEW_PILOT = "simulate --scheme a-cpt-d --n1 3 --n2 5 --slots 10000"
_LONG_FILTER = """
import numpy as np
from cptdsp import blocks
blocks.FIRFilter(np.hanning(300))(np.ones(10_000, np.complex64))
"""


def _first_runs(python: str, capture: str, caches: Path) -> dict[str, float]:
    """Return the seconds of each first use. Only the new pilot finds a cache that is not empty."""

    def took(cache: str, *arguments: str) -> float:
        # With -P, the release does not import the cptdsp of the working folder.
        command = python, "-P", "-c", *arguments
        return seconds(lambda: _run(*command, NUMBA_CACHE_DIR=str(caches / cache)))

    return {
        "a first simulate of three schemes": took("cpt", _COMMAND, *_SIMULATE.split()),
        "a new pilot length": took("cpt", _COMMAND, *_NEW_PILOT.split()),
        "a first detect, off the air": took("air", _COMMAND, "detect", capture),
        "a first FIR filter of 300 taps": took("filter", _LONG_FILTER),
    }


@case
def start_up(settings: Settings) -> Iterator[Figure]:
    """The time to answer, with and without cached kernels; against RELEASE_PYTHON if it is set."""
    program = str(Path(sysconfig.get_path("scripts"), "cptdsp"))
    capture = str(settings.folder / "air.sigmf-meta")
    pythons = [sys.executable, *filter(None, [os.environ.get("RELEASE_PYTHON")])]
    # The older one records, as the newer can read that.
    _run(pythons[-1], "-P", "-c", _COMMAND, "record", capture, "--sps", "4", "--slots", "5000")

    def median_seconds(arguments: str, **environment: str) -> float:
        run = functools.partial(_run, program, *arguments.split(), **environment)
        return statistics.median(seconds(run) for _ in range(settings.repeats))

    yield Figure("cptdsp --help", median_seconds("--help"), "s", at_most=0.3)
    rounds = [
        [
            _first_runs(python, capture, settings.folder / f"cache-{repeat}-{number}")
            for number, python in enumerate(pythons)
        ]
        for repeat in range(min(settings.repeats, 3))
    ]
    for name in rounds[0][0]:
        ours, *release = (
            statistics.median(run[name] for run in runs) for runs in zip(*rounds, strict=True)
        )
        yield Figure(name, ours, "s", at_most=20)
        for theirs in release:
            yield Figure(f"{name}, over the release's", ours / theirs, "times", at_most=0.5)
    cached = median_seconds(_SIMULATE, NUMBA_CACHE_DIR=str(settings.folder / "cache-0-0" / "cpt"))
    yield Figure("a short simulate of three schemes, once cached", cached, "s", at_most=2)
