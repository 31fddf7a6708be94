"""How many cores this process may use."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """The cores that it may run on, or fewer if a container's CPU quota pays for fewer."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *filter(None, map(_quota, _control_groups()))])


def _control_groups() -> Iterator[Path]:
    """Yield the folders of our cgroups for the CPU and of all above them, as each sets a limit."""
    try:
        groups, mounts = (
            os.fsdecode((_PROCESS / name).read_bytes()) for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    for controllers, group in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", groups):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 has one tree for all controllers, and names none.
        kind = r"cgroup \S* (?:\S*,)?cpu(?:,\S*)?" if controllers else r"cgroup2 .*"
        for fields in re.findall(rf"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}$", mounts):
            root, mount_point = map(_unescape, fields)
            # A container is often shown only its own part of the tree.
            path = PurePosixPath(group)
            inside = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
            yield from (Path(mount_point, each) for each in (inside, *inside.parents))


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _quota(group: Path) -> int | None:
    """Return the cores that a group's quota keeps busy, rounded up; None if it has none."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
        except (OSError, ValueError):  # version 2 writes "max" for none, and version 1 writes -1
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None
