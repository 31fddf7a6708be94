"""Detect K from an SDR recording of the framed waveform.

    python detect_off_the_air.py [CAPTURE [SYMBOL_RATE]]

The capture's name or metadata must give its sample rate. Without one, the script simulates what
a cheap 8-bit radio would record: a late start, carrier and clock errors, IQ imbalance and DC.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from cptdsp import Flowgraph, blocks, captures, cpt

# What the coordinator knows. Edit both to match your set-up.
scenario = cpt.Scenario(scheme="a-cpt-d", active=5)
SYMBOL_RATE = 250e3


def simulate_recording(path: Path) -> Path:
    sample_rate = 1.024e6
    cell = cpt.Cell(scenario, np.full(20_000, scenario.active))
    graph = Flowgraph(seed=1)
    graph.connect(cell["count"], blocks.NullSink())
    graph.connect(
        cell["received"],
        cpt.FrameTransmitter(scenario, sample_rate / SYMBOL_RATE * (1 + 30e-6)),
        blocks.Skip(10_000),
        blocks.FrequencyShift(9e3, sample_rate=sample_rate),
        blocks.IQImbalance(gain_db=1, phase_deg=5),
        blocks.Function(lambda x: x * 5e4j + 0.02),
        captures.FileSink(path),
    )
    graph.run()
    return path


def detect(capture: str | Path, symbol_rate: float = SYMBOL_RATE) -> None:
    source = captures.FileSource(capture)
    if source.info.sample_rate is None:
        sys.exit(f"{capture} does not state its sample rate; give FileSource a sample_rate")
    receiver = cpt.FrameReceiver(scenario, source.info.sample_rate / symbol_rate)
    coordinator = cpt.Coordinator(scenario)
    k_hat = blocks.VectorSink()

    graph = Flowgraph()
    graph.connect(source, receiver, coordinator, k_hat)
    graph.connect(coordinator["k_relaxed"], blocks.NullSink())
    graph.run()

    seen = receiver.reception
    if not seen.frames_found:
        sys.exit("no frames found; check the symbol rate and the tuning")
    # Each frame's first K is tagged with the true number of its slot.
    first_slot = next(tag.value for tag in k_hat.tags if tag.key == "slot")
    print(f"{seen.frames_found} frames found, {seen.frames_lost} lost")
    print(f"carrier offset {seen.carrier_offset * symbol_rate:+.0f} Hz")
    print(f"clock error {seen.clock_error_ppm:+.1f} ppm, noise {seen.noise_dbm:.1f} dBm")
    for place, power_dbm in seen.tones:
        print(f"took out a tone of {power_dbm:.0f} dBm, {place * symbol_rate:+.0f} Hz away")
    for fault, level_db in ("echoes", seen.echo_db), ("an IQ image", seen.image_db):
        if level_db is not None:
            print(f"took out {fault} of {level_db:.0f} dB")
    if seen.slots_struck:
        print(f"foreign bursts made {seen.slots_struck} slots invalid, with K = -1")
    print(f"K from slot {first_slot} on: {k_hat.data[:20]}")
    print(f"K = {scenario.active} in {np.mean(k_hat.data == scenario.active):.1%} of the slots")


if __name__ == "__main__":
    if sys.argv[1:]:
        detect(sys.argv[1], *map(float, sys.argv[2:3]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            detect(simulate_recording(Path(folder, "example_868M_1024k.cu8")))
