import os
import signal
import socket
import sys
import time

import numpy as np
import pytest

from cptdsp import CptdspError
from cptdsp.cli.scheme_files import scheme_named
from cptdsp.cpt import CoherentScheme, Scenario, Score
from cptdsp.cpt.schemes import base
from cptdsp.experiments import sweep
from cptdsp.experiments.sweeps import batches, workers as sweep_workers

distributed = pytest.importorskip("distributed")

STUDY = Scenario(), {"active": [2, 5, 12]}
PRECISION = 0.001


def idle_batch(job, slots, seed, version):
    time.sleep(0.05)
    return Score(slots=slots, correct=slots // 2)


def loopback_cluster(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **(options or {"host": "127.0.0.1"}),
    )


@pytest.mark.slow
def test_two_worker_processes_give_the_serial_counts_even_if_one_is_killed(monkeypatch):
    serial = sweep(*STUDY, precision=PRECISION, workers=1)
    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))

    class OnlyHere(CoherentScheme):
        name = "only-here"

        def amplitude(self, estimate_power, path_gain):
            return np.sqrt(self.scenario.rx_power / path_gain) + 0 * estimate_power

    with loopback_cluster(2) as cluster, distributed.Client(cluster) as client:
        assert sweep(*STUDY, precision=PRECISION, scheduler=cluster.scheduler_address) == serial

        own = Scenario(scheme="only-here"), {"active": [3]}
        assert sweep(*own, slots=9000, scheduler=client) == sweep(*own, slots=9000)

        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker(done):
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if done and busy and not killed:
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(done)

        rows = sweep(*STUDY, precision=PRECISION, scheduler=client, progress=kill_a_busy_worker)
        assert killed and killed[0] < 3
        assert rows == serial


@pytest.mark.slow
def test_a_worker_that_is_used_again_never_runs_its_old_copy(write_scheme, tmp_path):
    study = Scenario(), {"scheme": ["mine"]}
    raised, compiled = ("FLOOR = 0.01", "FLOOR = 1.0"), ("def floored", "@numba.njit\ndef floored")
    unknowable = "return np.sqrt(", "return eval('1') * np.sqrt("
    with_numba = "import numpy as np", "import numba, numpy as np"
    write_scheme()
    with loopback_cluster(1) as cluster, distributed.Client(cluster) as client:
        for edits in [
            (),
            (raised,),
            (("return 1", "return 2"), unknowable),
            (raised, with_numba, compiled),
        ]:
            write_scheme(*edits)
            assert sweep(*study, slots=2000, scheduler=client) == sweep(*study, slots=2000)
        assert client.run(lambda: sys.modules["own_helpers"].FLOOR).popitem()[1] == 0.01

        mine = write_scheme(raised)
        mine.share = np.arange(50)[::-2][:1]  # Its copy has other strides, and so another hash.
        assert sweep(*study, slots=2000, scheduler=client) == sweep(*study, slots=2000)
        del mine.share
        assert sweep(*study, slots=2000, scheduler=client) == sweep(*study, slots=2000)

        # An import inside a function finds the worker's module, whatever is sent.
        write_scheme(
            raised, ("        return np.sqrt(", "        import own_helpers; return np.sqrt(")
        )
        with pytest.raises(CptdspError, match="other code for the scheme mine"):
            sweep(*study, slots=2000, scheduler=client)


@pytest.mark.slow
@pytest.mark.parametrize("precision", [None, 1e-5])
def test_an_adaptive_cluster_grows_from_nothing(monkeypatch, precision):
    class GrownError(Exception):
        pass

    def stop_when_grown(done):
        if len(client.nthreads()) >= 3:
            raise GrownError
        assert time.monotonic() < deadline

    monkeypatch.setattr(batches, "run_batch", idle_batch)
    inside = {"processes": False, "protocol": "inproc://"}
    with loopback_cluster(0, **inside) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=3, interval="100ms")
        deadline, options = time.monotonic() + 60, {"slots": 10**10, "precision": precision}
        with pytest.raises(GrownError):
            sweep(*STUDY, scheduler=client, progress=stop_when_grown, **options)


def test_the_default_workers_are_the_usable_cores(monkeypatch):
    monkeypatch.setattr(sweep_workers, "usable_cores", lambda: 3)
    with sweep_workers.open_workers(None, None) as pool:
        assert pool.capacity(1000) == 3


def test_a_scheduler_that_goes_away_is_reported(monkeypatch):
    monkeypatch.setattr(sweep_workers, "_CONNECT_TIMEOUT_S", 3)
    with loopback_cluster(0) as cluster, pytest.raises(CptdspError, match="went away"):
        sweep(*STUDY, scheduler=cluster.scheduler_address, progress=lambda done: cluster.close())


def test_a_scheduler_that_is_not_there_is_reported(monkeypatch):
    monkeypatch.setattr(sweep_workers, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused, pytest.raises(CptdspError, match="cannot reach"):
        unused.bind(("127.0.0.1", 0))
        sweep(*STUDY, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


OWN_FILE = """
import numpy as np
from cptdsp import KernelBlock, State, blocks, kernel
from cptdsp.cli.scheme_files import scheme_named
from cptdsp.cpt import CoherentScheme

class Flat(CoherentScheme):
    name = "flat"

    def amplitude(self, estimate_power, path_gain):
        return np.sqrt(self.scenario.rx_power / path_gain) + 0 * estimate_power

class Fade(KernelBlock):
    gain = State(1.0)

    @kernel
    def kernel(position, gain, x, y):
        for n in range(len(x)):
            gain[0] *= 0.9999
            y[n] = gain[0] * x[n]

def count(y):
    return 3e5 * y.real.mean(axis=1)
"""


@pytest.mark.slow
def test_a_scheme_and_blocks_reach_workers_that_lack_their_file(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))
    monkeypatch.setattr(sys, "path", [*sys.path])
    with loopback_cluster(1) as cluster, distributed.Client(cluster) as client:
        results = []
        for text in (OWN_FILE, OWN_FILE.replace("0.9999", "0.99")):
            (path := tmp_path / "flat.py").write_text(text)
            study = Scenario(scheme=scheme_named(str(path), [])), [{}]
            path.unlink()
            own = sys.modules[type(study[0].model).__module__]
            given = {"channel": own.Fade(), "detector": own.blocks.Function(own.count)}
            results.append(sweep(*study, slots=2000, scheduler=client, **given))
            assert results[-1] == sweep(*study, slots=2000, **given)
        assert results[0][0]["mean"] > 10 * results[1][0]["mean"]
