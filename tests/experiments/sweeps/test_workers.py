import os
import signal
import socket

import numpy as np
import pytest

from cptdsp import CptdspError
from cptdsp.cpt import CoherentScheme, Scenario
from cptdsp.cpt.schemes import base
from cptdsp.experiments import sweep
from cptdsp.experiments.sweeps import workers as sweep_workers

distributed = pytest.importorskip("distributed")

STUDY = Scenario(), {"active": [2, 5, 12]}
PRECISION = 0.001


def loopback_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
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


def test_a_scheduler_that_goes_away_is_reported(monkeypatch):
    monkeypatch.setattr(sweep_workers, "_CONNECT_TIMEOUT_S", 3)
    with loopback_cluster(0) as cluster, pytest.raises(CptdspError, match="went away"):
        sweep(*STUDY, scheduler=cluster.scheduler_address, progress=lambda done: cluster.close())


def test_a_scheduler_that_is_not_there_is_reported(monkeypatch):
    monkeypatch.setattr(sweep_workers, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unused, pytest.raises(CptdspError, match="cannot reach"):
        unused.bind(("127.0.0.1", 0))
        sweep(*STUDY, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
