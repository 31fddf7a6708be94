"""What a benchmark case is written from, and the code that times it.

A case is a function marked `@case` in any file of this folder. It takes the `Settings` and
yields a `Race` for each comparison, or a `Figure` for a number that it measures by itself:

    @case
    def negate(settings):
        '''One line for --list.'''
        def ours(items, checking):
            graph, sink = ...  # a sink that keeps its data if `checking`, else a null sink
            return Run(seconds(graph.run), sink.data if checking else None)

        items = settings.size(100_000_000, quick=1000)
        yield Race(
            "negation",
            Contender("cptdsp", ours, items),
            [Contender("GNU Radio", gnuradio("maths.negate", gain=-1), items // 4, target=3)],
            check_items=1000,
            agree=close(1e-6),
        )

Every contender first runs `check_items` with `checking=True`, which also warms it up, and its
result is compared with ours. Then all take turns, so that a change in load hits them alike.
"""

import functools
import importlib
import json
import os
import pkgutil
import statistics
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent
GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
RUN_LIMIT_S = 600


class Skipped(Exception):
    """A contender or a case cannot run on this machine; the message says why."""


@dataclass(frozen=True)
class Settings:
    """The command's options, and a scratch folder that is removed after the case."""

    repeats: int
    quick: bool
    folder: Path

    def size(self, full: int, *, quick: int) -> int:
        return quick if self.quick else full


class Run(NamedTuple):
    """The time of the work alone, without set-up, and its result when one was asked for."""

    seconds: float
    result: Any = None


@dataclass(frozen=True)
class Contender:
    """One way to do the work, as `run(items, checking)`.

    Rates are compared, so a slow contender may take fewer `items`. On a rival, `target` is the
    least that our rate over its rate should be. With `checked=False` its result is not compared.
    """

    name: str
    run: Callable[[int, bool], Run]
    items: int
    _: KW_ONLY
    target: float | None = None
    checked: bool = True


@dataclass(frozen=True)
class Race:
    """Us against rivals. `agree(ours, theirs)` says whether two results are the same.

    `target` is the least rate that we should reach, in units a second.
    """

    title: str
    ours: Contender
    rivals: Sequence[Contender]
    _: KW_ONLY
    check_items: int
    agree: Callable[[Any, Any], bool]
    unit: str = "samples"
    target: float | None = None


@dataclass(frozen=True)
class Figure:
    """One measured number, with the bound that it should keep to."""

    title: str
    value: float
    unit: str
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None


Case = Callable[[Settings], Iterator[Race | Figure]]
_CASES: dict[str, Case] = {}


def case(function: Case) -> Case:
    """Register a case under its function's name, with hyphens for underscores."""
    _CASES[function.__name__.replace("_", "-")] = function
    return function


def discover() -> dict[str, Case]:
    """Import every file of this folder, and return the cases by name."""
    for module in pkgutil.iter_modules([str(HERE)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return dict(sorted(_CASES.items()))


def seconds(work: Callable[[], Any]) -> float:
    """Return the wall-clock time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_batches(outputs: Callable[[int], Iterator[np.ndarray]]) -> Callable[[int, bool], Run]:
    """Return a `run` for work that `outputs(items)` yields batch by batch."""

    def run(items: int, checking: bool) -> Run:
        kept: deque[np.ndarray] = deque(maxlen=None if checking else 0)
        elapsed = seconds(lambda: kept.extend(outputs(items)))
        return Run(elapsed, np.concatenate(kept) if checking else None)

    return run


def close(tolerance: float) -> Callable[[Any, Any], bool]:
    """Return an `agree` for arrays of one shape; `tolerance` is relative to the largest value."""

    def agree(ours: Any, theirs: Any) -> bool:
        ours, theirs = np.asarray(ours), np.asarray(theirs)
        if ours.shape != theirs.shape or not ours.size:
            return False
        return bool(np.abs(ours - theirs).max() <= tolerance * np.abs(ours).max())

    return agree


@functools.cache
def gnuradio_version() -> str | None:
    """Return the version that `GNURADIO_PYTHON` imports, or None."""
    command = [GNURADIO_PYTHON, "-c", "from gnuradio import gr; print(gr.version())"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.strip()


def require_gnuradio() -> str:
    """Return the path of the Python that imports GNU Radio, or skip."""
    if gnuradio_version() is None:
        raise Skipped(f"{GNURADIO_PYTHON} has no GNU Radio; set GNURADIO_PYTHON to one that has")
    return GNURADIO_PYTHON


def gnuradio(builder: str, **arguments: Any) -> Callable[[int, bool], Run]:
    """Return a `run` for a GNU Radio graph, built by "file.function" in the folder gr/.

    The function is called in GNU Radio's own Python, as `function(graph, items, checking,
    **arguments)`. It wires the top block `graph` and returns a function that gives the result,
    as an array. The arguments travel as JSON. Only `graph.run()` is timed.
    """

    def run(items: int, checking: bool) -> Run:
        job = {"builder": builder, "items": items, "checking": checking, "arguments": arguments}
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "run.npz"
            command = [require_gnuradio(), str(HERE / "gr" / "runner.py"), str(output)]
            done = subprocess.run(
                command,
                input=json.dumps(job, default=str),
                capture_output=True,
                text=True,
                timeout=RUN_LIMIT_S,
            )
            if done.returncode:
                raise RuntimeError(f"GNU Radio failed in {builder}:\n{done.stderr}")
            with np.load(output) as saved:
                return Run(float(saved["seconds"]), saved["result"] if checking else None)

    return run


def measure(item: Race | Figure, repeats: int) -> dict[str, Any]:
    """Return the record of a race or a figure, as --json prints it."""
    if isinstance(item, Race):
        return _race(item, repeats)
    checks = [item.value >= item.at_least] if item.at_least is not None else []
    checks += [item.value <= item.at_most] if item.at_most is not None else []
    return {**vars(item), "value": float(item.value), "met": all(checks) if checks else None}


def _race(race: Race, repeats: int) -> dict[str, Any]:
    expected = race.ours.run(race.check_items, True).result
    ours: dict[str, Any] = {"name": race.ours.name, "target": race.target}
    rivals: list[dict[str, Any]] = [{"name": r.name, "target": r.target} for r in race.rivals]
    running = [(race.ours, ours)]
    for rival, record in zip(race.rivals, rivals, strict=True):
        try:
            result = rival.run(race.check_items, True).result
        except Skipped as reason:
            record["skipped"] = str(reason)
            continue
        record["agrees"] = bool(race.agree(expected, result)) if rival.checked else None
        running.append((rival, record))

    for _ in range(repeats):
        for contender, record in running:
            run = contender.run(contender.items, False)
            record.setdefault("rates", []).append(contender.items / run.seconds)

    for contender, record in running:
        record.update(items=contender.items, rate=statistics.median(record["rates"]))
        if record is not ours:
            record["ratio"] = ours["rate"] / record["rate"]
        reached = record.get("ratio", record["rate"])
        record["met"] = None if record["target"] is None else reached >= record["target"]
    return {"title": race.title, "unit": race.unit, "ours": ours, "rivals": rivals}
