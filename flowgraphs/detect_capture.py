"""Detect K in each slot of a capture of aligned uplink symbols.

    python detect_capture.py [CAPTURE]

The capture holds complex samples in √mW, slot after slot. Without one, NumPy writes its own.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from cptdsp import Flowgraph, blocks, captures, cpt

# What the coordinator knows. Edit it to match your capture.
scenario = cpt.Scenario(scheme="a-cpt-d", n2=4, rx_power_dbm=-110)


def write_example(path: Path) -> Path:
    """Write slots in which K counts up: each device arrives at √ρ, and the noise is weak."""
    k = np.repeat(np.arange(12), scenario.n2)
    noise = np.random.default_rng(1).normal(scale=2e-7, size=2 * len(k)).view(complex)
    rho = scenario.rx_power / 4.0737
    (k * np.sqrt(rho) + noise).astype(np.complex64).tofile(path)
    return path


def detect(capture: str | Path) -> np.ndarray:
    source = captures.FileSource(capture)
    unscale = blocks.MultiplyConstant(1 / source.info.scale)
    correlator = cpt.Correlator(scenario.model.uplink_symbols, scenario.pilot)
    estimator = cpt.KEstimator(scenario)
    rounding = cpt.NearestRounding(scenario.devices)
    k_hat = blocks.VectorSink()

    graph = Flowgraph()
    graph.connect(source, unscale, correlator, estimator, rounding, k_hat)
    graph.run()
    return k_hat.data


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        k = detect(sys.argv[1] if sys.argv[1:] else write_example(Path(folder, "example.cf32")))
    print(f"{len(k):,} slots; K = {k}")
