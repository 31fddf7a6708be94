"""What is the count worth? After CPT, orthogonal matching pursuit finds who is active.

Each active device sends its own signature, at the power p̄/β and through the channel that its
pilot took. All rows get the same number of symbols a slot: those that count spend six on CPT,
and those that stop at a threshold spend them all on longer signatures.
"""

import argparse

import numpy as np

from cptdsp import Flowgraph, blocks, cpt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--slots", type=int, default=1000)
parser.add_argument("--symbols", type=int, default=48, help="in a slot, CPT's included")
parser.add_argument("--noise-dbm", type=float, default=-120)
options = parser.parse_args()

paper = cpt.Scenario(traffic="poisson", noise_dbm=options.noise_dbm)
regularized = paper.replace(scheme="a-cpt-r", n1=1, n2=5)
short = options.symbols - paper.n1 - paper.n2
if short < 1 or options.slots < 10:
    parser.error("--symbols must be above CPT's 6, and --slots at least 10")


def signatures(symbols):
    """Return random QPSK, a row for each device."""
    return 1j ** np.random.default_rng(0).integers(4, size=(paper.devices, symbols))


def run(scenario, symbols, stop, threshold=None, *, seed=1):
    """Run both phases, and return every stream that the comparison needs."""
    graph, activity = (
        Flowgraph(seed),
        cpt.PoissonActivity(scenario.active, seed=seed)(options.slots),
    )
    cell, coordinator = cpt.Cell(scenario, activity, energy=True), cpt.Coordinator(scenario)
    graph.connect(cell["received"], coordinator["k_relaxed"], blocks.NullSink())

    # The second phase taps the first for who is active, and for their channels.
    power = cpt.StatisticalPowerControl(symbols, rx_power=scenario.rx_power)
    channel, meter = cpt.UplinkChannel(symbols), cpt.EnergyMeter(symbols)
    noise = blocks.AWGN(scenario.noise_power)
    graph.connect(
        cell.air.selector, cpt.SignatureMapper(signatures(symbols)), power, channel, noise
    )
    graph.connect(cell.air.selector, cpt.PathGain(scenario.path_gains), power["path_gain"])
    graph.connect(cell.air.fading, channel["h"])
    graph.connect(cell["count"], channel["count"])
    graph.connect(cell["count"], meter["count"])
    graph.connect(power, meter)

    counts = {"detected": coordinator["k_hat"], "true": cell["count"]}
    rule = "count" if stop in counts else stop
    pursuit = cpt.OrthogonalMatchingPursuit(signatures(symbols), stop=rule, threshold=threshold)
    graph.connect(noise, pursuit)
    if stop in counts:
        graph.connect(counts[stop], pursuit["count"])

    streams = {"found": pursuit, "active": cell.air.selector, "received": noise, "energy": meter}
    streams |= {"count": cell["count"], "cpt_energy": cell["energy"], "k_hat": coordinator}
    sinks = {name: blocks.VectorSink() for name in streams}
    for name, stream in streams.items():
        graph.connect(stream, sinks[name])
    graph.run()
    return {name: sink.data for name, sink in sinks.items()}


def errors(found, streams):
    """Return each slot's missed devices and false alarms."""
    count = streams["count"]
    slot = np.repeat(np.arange(len(count)), count)
    hit = (found[slot] == streams["active"][:, None]).any(axis=1)
    hits = np.bincount(slot, hit, len(count))
    return count - hits, (found >= 0).sum(axis=1) - hits


def success(found, streams):
    return np.mean(sum(errors(found, streams)) == 0)


def tuned(stop, candidates):
    """Return the best threshold, in units of σ², on slots other than those that are scored."""
    trial = run(paper, options.symbols, "true", seed=2)
    pursuit = cpt.OrthogonalMatchingPursuit(signatures(options.symbols), stop=stop, threshold=0)
    successes = []
    for candidate in candidates:
        pursuit.threshold = candidate * paper.noise_power
        successes.append(success(pursuit(trial["received"]), trial))
    return candidates[np.argmax(successes)]


def show(name, scenario, symbols, stop, threshold=None):
    streams = run(scenario, symbols, stop, threshold and threshold * scenario.noise_power)
    missed, false = errors(streams["found"], streams)
    energy, sent = streams["energy"].mean(dtype=float), symbols
    if symbols == short:
        energy, sent = energy + streams["cpt_energy"].mean(dtype=float), sent + scenario.n2
    power = energy / (sent * streams["count"].mean())
    print(
        f"{name:28}{options.symbols - symbols:2} + {symbols:<3}"
        f"{success(streams['found'], streams):10.1%}{missed.mean():8.3f}{false.mean():7.3f}"
        f"{power:9.2f} mW{energy:8.0f}"
    )


print("Per slot: all found and no others, devices missed, false alarms, energy in mW · symbols.")
print(f"{'stop at':28}{'symbols':8}{'all right':>10}{'missed':>8}{'false':>7}{'power':>12}  energy")
show("K from A-CPT-D", paper, short, "detected")
show("K from A-CPT-R", regularized, short, "detected")
show("true K", paper, short, "true")
show("true K, for free", paper, options.symbols, "true")
grids = {"residual": np.arange(1, 1.8, 0.05), "correlation": np.arange(7, 15, 0.5)}
for stop, candidates in grids.items():
    threshold = tuned(stop, candidates)
    show(f"{stop} ≤ {threshold:.3g} σ²", paper, options.symbols, stop, threshold)
