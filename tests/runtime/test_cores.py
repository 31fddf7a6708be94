"""The files are laid out as the kernel's documentation of cgroups and of mountinfo has them."""

import os

import pytest

from cptdsp.runtime import cores

V1 = "33 32 0:30 {root} {top} rw,relatime shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
V2 = "42 32 0:39 {root} {top} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"
CPUSET = "35 32 0:32 / {top} rw - cgroup cgroup rw,cpuset\n"


def v1(folder, quota, period=100_000):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": period}


def v2(folder, quota):
    return {f"{folder}/cpu.max": f"{quota} 100000"}


CASES = {
    "docker --cpus 2": ("0::/", V2, "/", v2(".", 200_000), 2),
    "a fraction": ("0::/", V2, "/", v2(".", 250_000), 3),
    "under one": ("0::/", V2, "/", v2(".", 1000), 1),
    "over the cores": ("0::/", V2, "/", v2(".", 9_000_000), 64),
    "none": ("0::/a", V2, "/", v2("a", "max"), 64),
    "a pod's": ("0::/pod/box", V2, "/", v2("pod", 300_000) | v2("pod/box", "max"), 3),
    "the least": ("0::/a/b/c", V2, "/", v2("a", 400_000) | v2("a/b/c", 800_000), 4),
    "a sibling's": ("0::/a", V2, "/", v2("b", 100_000), 64),
    "damaged": ("0::/", V2, "/", {"cpu.max": ""}, 64),
    "v1 none": ("4:cpu,cpuacct:/", V1, "/", v1(".", -1), 64),
    "v1 nested": ("4:cpu,cpuacct:/a/b", V1, "/", v1("a", 100_000, 20_000) | v1("a/b", -1), 5),
    "v1 docker": ("4:cpu,cpuacct:/docker/x", V1, "/docker/x", v1(".", 200_000), 2),
    "v1 in docker": ("4:cpuacct,cpu:/docker/x/y", V1, "/docker/x", v1("y", 200_000), 2),
    "v1 beside v2": ("3:cpuset:/b\n1:cpu:/a\n0::/", V2 + V1, "/", v1("a", 300_000) | v1("b", 1), 3),
    "another tree": ("1:cpu:/", CPUSET, "/", v1(".", 100_000), 64),
}


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)
    return tmp_path


@pytest.mark.parametrize("case", CASES)
def test_a_quota_limits_the_cores(host, case):
    groups, mounts, root, files, expected = CASES[case]
    top = host / "control groups"
    (host / "cgroup").write_text(groups + "\n")
    (host / "mountinfo").write_text(mounts.format(root=root, top=str(top).replace(" ", r"\040")))
    for name, value in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{value}\n")
    assert cores.usable_cores() == expected


def test_a_system_without_cgroups_has_all_its_cores(host):
    assert cores.usable_cores() == 64
