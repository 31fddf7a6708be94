"""Splitting a sweep's points into batches, and running them so that no count depends on where.

A point's batches, and each batch's seed, are fixed by the sweep's settings. They may end in any
order, but are added up in order, and a point stops after the first one that meets its goal.
Whatever was run beyond that is thrown away. If the point calibrates, all its batches rest on one
training, which is `simulate`'s for the sweep's seed.
"""

import dataclasses
import functools
import json
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any

from ... import __version__
from ...cpt.calibration import Calibration
from ...cpt.rates import ErrorCount
from ...cpt.scenario import Scenario
from ...cpt.schemes.base import Scheme, scheme_classes
from ...runtime.errors import CptdspError
from ...runtime.kernels.keys import derive_key
from ..block_copies import copy_with_seed
from ..training import train
from .experiment import experiment_of, kind_of
from .scheme_code import OwnCode, SentCode
from .stopping import Stopping
from .workers import Workers, lost_scheduler

# Changing this changes the counts that a seed gives, and so needs a new file format version.
_LEAST_SLOTS = 4096

# Few errors say little about how many slots are needed, so only this multiple is asked for ahead.
_MOST_FORESIGHT = 8
_POLL_S = 0.5
_PACED_BATCHES = 4096
_building = threading.Lock()


class Point:
    """One scenario's way to its score. `code` has its scheme and the user's blocks, by role."""

    def __init__(
        self,
        index: int,
        scenario: Scenario,
        code: Mapping[str, OwnCode],
        stopping: Stopping,
        seed: int,
    ) -> None:
        self.index, self.scenario, self._stopping = index, scenario, stopping
        self.score = experiment_of(scenario).empty
        self.stopped_by: str | None = None
        self.share_done = self._share_of_goal = 0.0
        self.job = _Job(scenario, code, seed)
        self._given_batches = self._given_slots = self._added_batches = 0
        self._early: dict[int, ErrorCount] = {}

    @property
    def finished(self) -> bool:
        return self.stopped_by is not None

    @property
    def wants_batch(self) -> bool:
        """Whether another batch is likely to be needed, beyond those under way."""
        if self.finished or self._given_slots == self._stopping.max_slots:
            return False
        if not self._stopping.goal:
            return True
        growth = 1 / max(self._share_of_goal, 1 / _MOST_FORESIGHT)
        return self._given_slots <= self.score.slots * growth

    def next_batch(self) -> tuple[int, int]:
        """Return the next batch's number and its slots."""
        slots = experiment_of(self.scenario).batch_slots(self.scenario)
        if self._stopping.goal:
            slots = min(slots, max(self._given_slots // 2, _LEAST_SLOTS))
        slots = min(slots, self._stopping.max_slots - self._given_slots)
        self._given_batches += 1
        self._given_slots += slots
        return self._given_batches - 1, slots

    def add(self, batch: int, score: ErrorCount) -> None:
        self._early[batch] = score
        while self._added_batches in self._early and not self.finished:
            self.score = total = self.score + self._early.pop(self._added_batches)
            self._added_batches += 1
            half_width = (total.ci_high - total.ci_low) / 2
            self.stopped_by = self._stopping.reason(total.slots, total.errors, half_width)
            self._share_of_goal = self._stopping.share_of_goal(total.errors, half_width)
        share_of_cap = self.score.slots / self._stopping.max_slots
        self.share_done = min(max(self.share_done, share_of_cap, self._share_of_goal), 1)


def run_points(points: Iterator[Point], workers: Workers, seed: int) -> Iterator[Sequence[Point]]:
    """Run the points, the earliest first. After each wait, yield those that were under way."""
    started: list[Point] = []
    running: dict[Future[ErrorCount], tuple[Point, int]] = {}
    pace = _Pace()
    while True:
        for _ in range(workers.capacity(pace.batches_a_second) - len(running)):
            point = next((each for each in started if each.wants_batch), None)
            if point is None:
                if (point := next(points, None)) is None:
                    break
                started.append(point)
            batch, slots = point.next_batch()
            batch_seed = int(derive_key(seed, f"batch {batch}")) >> 1
            future = workers.executor.submit(run_batch, point.job, slots, batch_seed, __version__)
            running[future] = point, batch
        if not started:
            return
        for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
            point, batch = running.pop(future)
            pace.note_batch()
            try:
                point.add(batch, future.result())
            except CancelledError:
                raise lost_scheduler() from None
            except CptdspError:
                raise
            except Exception as error:
                message = f"point {point.index} failed on a worker with {error!r:.300}"
                raise CptdspError(message) from error
        yield started
        started = [point for point in started if not point.finished]


class _Pace:
    """How fast batches have been ending lately."""

    def __init__(self) -> None:
        self._ends: deque[float] = deque(maxlen=_PACED_BATCHES)

    def note_batch(self) -> None:
        self._ends.append(time.monotonic())

    @property
    def batches_a_second(self) -> float:
        # Counted from the first end, as that batch waited for a worker and for the compiler.
        if len(self._ends) < 2:
            return 0.0
        return (len(self._ends) - 1) / max(time.monotonic() - self._ends[0], _POLL_S)


def run_batch(job: "_Job", slots: int, seed: int, version: str) -> ErrorCount:
    if version != __version__:
        raise CptdspError(
            f"a worker has cptdsp {__version__} and this program has {version}; install the same"
        )
    scenario = job.scenario
    blocks = {
        role: copy_with_seed(code.load(), seed)
        for role, code in job.code.items()
        if role != "scheme"
    }
    run = functools.partial(experiment_of(scenario).run, scenario, slots, seed, **blocks)
    if scenario.calibrate == "none":
        return run()
    calibration = _trained(job)
    # The corrections are as many as the devices, and need not travel back.
    brief = dataclasses.replace(calibration, corrections=None)
    return dataclasses.replace(run(calibration=calibration), calibration=brief)


@functools.lru_cache(maxsize=4)
def _trained(job: "_Job") -> Calibration:
    channel = job.code["channel"].load() if "channel" in job.code else None
    return train(job.scenario, channel, job.seed)


class _Job:
    """A scenario that travels as its fields, with its scheme's code and the user's blocks."""

    def __init__(
        self, scenario: Scenario, code: Mapping[str, OwnCode | SentCode], seed: int
    ) -> None:
        self.scenario, self.code, self.seed = scenario, code, seed
        self._token = uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Job) and self._token == other._token

    def __hash__(self) -> int:
        return hash(self._token)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = json.dumps(self.scenario.to_dict())
        return _Arrived, (self.code, self.seed, kind_of(self.scenario), fields, self._token)


class _Arrived(_Job):
    """Dask unpacks a job on the scheduler too, so the scenario is built only when it is used."""

    def __init__(
        self, code: Mapping[str, SentCode], seed: int, kind: type[Scenario], fields: str, token: str
    ) -> None:
        self.code, self.seed, self._token = code, seed, token
        self._recipe = kind, fields, token

    def __reduce__(self) -> tuple[Any, ...]:
        return _Arrived, (self.code, self.seed, *self._recipe)

    @property
    def scenario(self) -> Scenario:  # type: ignore[override]
        # Two sweeps on one worker may each have their own scheme of one name.
        with _building:
            return _build(self.code["scheme"].load(), *self._recipe)


@functools.lru_cache(maxsize=8)
def _build(scheme: type[Scheme], kind: type[Scenario], fields: str, token: str) -> Scenario:
    """A point's batches share one scenario, and with it any table that its scheme works out."""
    scheme_classes()[scheme.name.lower()] = scheme
    return kind.from_dict(json.loads(fields))
