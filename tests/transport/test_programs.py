"""The scripts in flowgraphs/ that talk over pipes."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np

from cptdsp import Flowgraph, blocks, cpt, experiments
from tests.transport.peers import free_port

SCRIPTS = Path(__file__).parents[2] / "flowgraphs"


def run_together(folder, *commands):
    """Run scripts at once, and return what each printed to standard output and standard error."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": folder}
    with contextlib.ExitStack() as stack:
        processes = []
        for python, script, *arguments in commands:
            command = [python, SCRIPTS / script, *arguments]
            processes.append(stack.enter_context(subprocess.Popen(command, **pipes)))
            stack.callback(processes[-1].kill)
        outputs = [process.communicate(timeout=180) for process in processes]
        assert [process.returncode for process in processes] == [0] * len(processes), outputs
    return outputs


def table(k_hat):
    rows = zip(*np.unique(k_hat, return_counts=True), strict=True)
    return "".join(f"K = {k} in {slots} slots\n" for k, slots in rows)


def test_three_programs_count_as_one_graph_does(tmp_path):
    scenario, graph, sink = cpt.Scenario(scheme="a-cpt-d"), Flowgraph(seed=1), blocks.VectorSink()
    air, device, coordinator = cpt.Air(scenario), cpt.Device(scenario), cpt.Coordinator(scenario)
    graph.connect(cpt.FixedActivity(5), blocks.Head(100_000), air["count"])
    graph.connect(cpt.Beacon(scenario), air["beacon"])
    for port in ("path_gain", "downlink"):
        graph.connect(air[port], device[port])
    graph.connect(device["uplink"], air["uplink"])
    graph.connect(air["received"], coordinator, sink)
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    graph.run()
    # 91.8 % is the paper's figure, and the standard error is 0.09 points.
    assert abs(np.mean(sink.data == 5) - 0.918) < 0.004

    beacon, path_gain, downlink, uplink, received = (f"ipc://{name}" for name in "abcde")
    outputs = run_together(
        tmp_path,
        [sys.executable, "pipe_coordinator.py", beacon, received],
        [sys.executable, "pipe_devices.py", path_gain, downlink, uplink],
        [sys.executable, "pipe_air.py", beacon, path_gain, downlink, uplink, received],
    )
    assert outputs[:2] == [(table(sink.data), ""), ("answered with 500,000 bursts\n", "")]


def test_gnuradio_feeds_our_detector(tmp_path, gnuradio_python):
    scenario, capture = cpt.Scenario(scheme="a-cpt-d"), tmp_path / "uplink.cf32"
    experiments.record(capture, scenario, slots=20_000, seed=1)
    address = f"tcp://127.0.0.1:{free_port()}"
    (counts, complaints), _ = run_together(
        tmp_path,
        [sys.executable, "gnuradio_detector.py", address],
        [gnuradio_python, "gnuradio_sender.py", capture, address],
    )
    assert counts == table(experiments.detect(capture, scenario).k_hat)
    assert "marks no end" in complaints
