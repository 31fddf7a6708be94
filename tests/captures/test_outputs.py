import contextlib
import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures import CaptureError, FileSink
from cptdsp.captures.outputs import Output, check_output
from tests.captures.makers import SAMPLES, assert_holds, room_for, save, written

CAPTURES = ["x.cf32", "x.sigmf-meta", "x.sigmf", "x.wav", "x.npy"]
NOBODY = 65534


@pytest.fixture
def old(tmp_path):
    return save(tmp_path / "old.csv", b"old")


@pytest.fixture(params=["nameless", "named"])
def either_draft(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


@pytest.fixture
def open_folder():
    """A folder that any user can reach."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        yield Path(name)


@contextlib.contextmanager
def unprivileged():
    was = os.geteuid()
    os.setresuid(was or NOBODY, was or NOBODY, -1)
    try:
        yield
    finally:
        os.setresuid(was, was, -1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def replace(path, content):
    with Output(path, overwrite=True) as output:
        output.write(content)


def test_an_output_needs_leave_to_replace_a_file_and_never_replaces_an_input(tmp_path, old):
    (tmp_path / "link").symlink_to(old)
    assert check_output(old, overwrite=True) == old
    with pytest.raises(FileExistsError, match="--force"):
        check_output(old, overwrite=False)
    with pytest.raises(CptdspError, match="also an input"):
        check_output(tmp_path / "link", overwrite=True, inputs=[None, old])
    with pytest.raises(CptdspError, match="no folder"):
        check_output(tmp_path / "absent" / "new", overwrite=True)


def test_the_old_file_stays_until_the_commit_and_no_draft_is_left(tmp_path, old, either_draft):
    with Output(old, overwrite=True) as output:
        output.draft().write(b"given up")
    assert contents(tmp_path) == {"old.csv": b"old"}
    with Output(old, overwrite=True) as output:
        file = output.draft()
        file.write(b"new")
        assert old.read_bytes() == b"old"
        output.commit()
        file.write(b" and more")
    assert contents(tmp_path) == {"old.csv": b"new and more"}


def test_a_file_that_appears_meanwhile_is_not_replaced_but_our_own_is(tmp_path):
    with Output(tmp_path / "a", overwrite=False) as output:
        output.write(b"1")
        output.write(b"2")
    with Output(tmp_path / "b", overwrite=False) as output:
        save(tmp_path / "b", b"theirs")
        with pytest.raises(FileExistsError):
            output.write(b"ours")
    assert contents(tmp_path) == {"a": b"2", "b": b"theirs"}


def test_owner_permissions_and_links_survive(tmp_path, old, either_draft):
    old.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(old, NOBODY, NOBODY)
    before = old.stat()
    (tmp_path / "link").symlink_to(old)
    replace(tmp_path / "link", b"new")
    after = old.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (0o100640, before.st_uid, before.st_gid)
    assert (tmp_path / "link").is_symlink() and old.read_bytes() == b"new"
    replace(tmp_path / "new", b"")
    assert (tmp_path / "new").stat().st_mode == save(tmp_path / "plain", b"").stat().st_mode


@pytest.mark.parametrize("folder_mode", [0o555, 0o777, 0o1777])
@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.wav"])
def test_a_writable_file_is_replaced_whoever_owns_it_and_its_folder(open_folder, folder_mode, name):
    files = written(open_folder / name, SAMPLES, sample_rate=8).files
    for file in files:
        file.chmod(0o666)
    owner = files[0].stat().st_uid
    open_folder.chmod(folder_mode)
    with unprivileged():
        written(open_folder / name, SAMPLES[:9], sample_rate=4, overwrite=True, chunk=2)
    assert assert_holds(open_folder / name, SAMPLES[:9]).sample_rate == 4
    assert {(f.stat().st_mode, f.stat().st_uid) for f in files} == {(0o100666, owner)}
    assert set(open_folder.iterdir()) == set(files)


def test_a_read_only_file_is_refused(open_folder):
    save(open_folder / "x", b"old").chmod(0o444)
    with unprivileged(), pytest.raises(CaptureError, match="no permission"):
        replace(open_folder / "x", b"new")


def test_a_full_disk_leaves_the_old_table(tmp_path, old, either_draft):
    with room_for(50), pytest.raises(CaptureError, match="make room"):
        replace(old, bytes(99))
    assert contents(tmp_path) == {"old.csv": b"old"}


def test_a_file_that_cannot_be_renamed_over_is_filled_once_there_is_room(old, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "mounted")

    monkeypatch.setattr(Path, "replace", busy)
    with Output(old, overwrite=True) as output:
        output.draft().write(bytes(99))
        with room_for(50), pytest.raises(OSError, match="too large"):
            output.commit()
    assert contents(old.parent) == {"old.csv": b"old"}
    replace(old, b"n")
    assert contents(old.parent) == {"old.csv": b"n"}


@pytest.mark.parametrize("name", CAPTURES)
def test_an_old_capture_outlives_a_run_that_stores_no_samples(tmp_path, name):
    written(tmp_path / name, SAMPLES, sample_rate=8)
    before = contents(tmp_path)
    with pytest.warns(CptdspWarning, match="no samples came"):
        written(tmp_path / name, SAMPLES[:0], sample_rate=4, overwrite=True)
    with room_for(100), pytest.raises(CaptureError, match="old file is unchanged"):
        written(tmp_path / name, SAMPLES, sample_rate=4, overwrite=True)
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused_under_any_name_of_the_file(tmp_path):
    (tmp_path / "link.cf32").symlink_to("x.sigmf-data")
    sink = FileSink(tmp_path / "x")
    sink(np.complex64([1]))
    for name in ("x.sigmf-meta", "link.cf32"):
        with pytest.raises(CaptureError, match="is writing"):
            written(tmp_path / name, SAMPLES, overwrite=True)
    sink.close()
    written(tmp_path / "x", SAMPLES, overwrite=True)
    assert_holds(tmp_path / "x")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux locks across processes")
def test_another_process_is_refused_until_the_first_is_killed(tmp_path):
    script = """if True:
        from cptdsp.captures.outputs import Output
        output = Output("new.csv", overwrite=True)
        output.draft().write(b"half")
        print(flush=True)
        input()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as child:
        child.stdout.readline()
        with pytest.raises(CaptureError, match="is writing"):
            replace(tmp_path / "new.csv", b"second")
        replace(tmp_path / "other.csv", b"free")
        child.kill()
    assert contents(tmp_path) == {"other.csv": b"free"}
    replace(tmp_path / "new.csv", b"third")
