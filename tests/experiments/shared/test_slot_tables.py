"""The tables of `detect` and `record`, when the run or the disk fails."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from cptdsp import CptdspError
from cptdsp.experiments import detect, record
from tests.captures.test_outputs import room_for

OLD = "my old table\n"
SLOTS = 200_000


@pytest.fixture
def capture(tmp_path):
    with (tmp_path / "a.cf32").open("wb") as file:
        file.truncate(32 * SLOTS)
    return tmp_path / "a.cf32"


@pytest.fixture
def table(tmp_path):
    return tmp_path / "k.csv"


def whole_rows(path):
    header, *rows, rest = path.read_text().split("\n")
    assert rest == "" and all(row.count(",") == header.count(",") for row in rows)
    assert [int(row.partition(",")[0]) for row in rows] == list(range(len(rows)))
    return len(rows)


def raising(failure, after):
    def progress(done):
        if done >= after:
            raise failure

    return progress


@pytest.mark.parametrize("size", [1001, 2_000_003])
def test_a_full_disk_leaves_whole_rows_or_the_old_table(capture, table, size):
    detect(capture, length=400, csv=os.devnull)  # The kernels are cached while there is room.
    with room_for(size), pytest.raises(CptdspError, match="cannot write"):
        detect(capture, csv=table)
    assert whole_rows(table) and table.stat().st_size > size - 30
    table.write_text(OLD)
    with room_for(size), pytest.raises(CptdspError, match="old file is unchanged"):
        detect(capture, csv=table, overwrite=True)
    assert table.read_text() == OLD
    assert sorted(table.parent.iterdir()) == [capture, table]


def test_an_old_table_stays_until_the_new_one_is_complete(capture, table):
    table.write_text(OLD)
    table.chmod(0o604)
    with pytest.raises(CptdspError, match="ZeroDivisionError"):
        detect(capture, csv=table, overwrite=True, progress=raising(ZeroDivisionError, 4 * SLOTS))
    seen = set()
    detect(capture, csv=table, overwrite=True, progress=lambda _: seen.add(table.read_text()))
    assert (seen, whole_rows(table), table.stat().st_mode & 0o777) == ({OLD}, SLOTS, 0o604)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.filterwarnings("ignore::cptdsp.CptdspWarning")
def test_ctrl_c_completes_the_table_of_a_live_stream_alone(capture, table, live):
    with capture.open("r+b") as file:
        file.truncate(1 << 36)
    table.write_text(OLD)
    once = threading.Lock()

    def interrupt(samples):
        if samples > 4_000_000 and once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    source = "/dev/zero" if live else capture
    with pytest.raises(KeyboardInterrupt):
        detect(source, format="cf32", csv=table, overwrite=True, keep=False, progress=interrupt)
    assert whole_rows(table) if live else table.read_text() == OLD


def test_a_second_writer_is_refused(capture, table, tmp_path):
    refusals = []

    def meanwhile(done):
        with pytest.raises(CptdspError, match="is writing") as refusal:
            record(tmp_path / "b.cf32", slots=10, truth=table, overwrite=True)
        refusals.append(refusal)

    detect(capture, length=400, csv=table, progress=meanwhile)
    assert refusals and whole_rows(table) == 100
    assert not (tmp_path / "b.cf32").exists()


def test_the_truth_is_replaced_with_its_capture(capture, table):
    table.write_text(OLD)
    with pytest.raises(CptdspError, match="cannot write"):
        record("/dev/full", format="cf32", slots=1000, truth=table, overwrite=True)
    assert table.read_text() == OLD
    with room_for(SLOTS * 100), pytest.raises(CptdspError, match="are saved"):
        record(capture, slots=10**7, truth=table, overwrite=True)
    assert table.read_text().startswith("slot,k\n") and whole_rows(table) < 10**7


def test_a_kill_in_the_middle_of_a_write_leaves_whole_rows(table):
    script = """if True:
        import os, sys
        from cptdsp.captures.outputs import Output
        from cptdsp.experiments.shared import row_file

        def cut_short(file, rows):
            file.write(rows[:-2])
            os.killpg(0, 9)

        file = row_file.RowFile(Output(sys.argv[1], overwrite=False))
        file.append(b"slot,k\\n0,11\\n")
        file.publish()
        file.append(b"1,12\\n")
        row_file.write_all = cut_short
        file.append(b"2,13\\n")
    """
    done = subprocess.run([sys.executable, "-c", script, table], start_new_session=True)
    assert done.returncode == -signal.SIGKILL
    deadline = time.monotonic() + 20
    while table.read_text() != "slot,k\n0,11\n1,12\n":
        assert time.monotonic() < deadline
        time.sleep(0.01)
