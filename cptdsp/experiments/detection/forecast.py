"""How well a scenario's estimates would sit on whole numbers, given the counts that were seen.

The scenario's estimates are drawn for true counts near those, and weighted until they round to the
same counts. Most scenarios are drawn in NumPy, from the scheme's amplitude. Any other is simulated.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...blocks.streams.sinks import NullSink, VectorSink
from ...cpt.chains import Cell
from ...cpt.coordinator.lattice import nearest_counts
from ...cpt.laws.coverage import PAPER_FIELDS, departures, set_beyond
from ...cpt.rescaling import Estimates, lattice_parts, wanted_step
from ...cpt.scenario import Scenario
from ...cpt.schemes.coherent import CoherentScheme
from ...cpt.settings.derived import behind_calibration
from ...flowgraph import Flowgraph
from ...runtime.arrays import Array
from ...runtime.errors import CptdspError

# The settings that `_from_amplitude` allows for, or that change no estimate once K is given.
_DRAWN_FIELDS = {
    *PAPER_FIELDS,
    *("antennas", "debias", "design_active", "peak_power_dbm", "prior", "fading_correlation"),
    *("burst_ratio", "burst_slots", "quiet_slots", "hold_slots"),
    *("shadowing_db", "common_gain_db", "hardware"),
}
# These many slots give the phasor to 0.005. A simulation takes fewer if its counts are large.
_SLOTS, _TRIAL_SLOTS, _MOST_SYMBOLS = 20_000, 500, 20_000_000
_DEVICES = 1 << 15
_ROUNDS = 200

# From true counts to a row of estimates for each.
Draw = Callable[[Array], Array]


def forecast(scenario: Scenario, seen: Array, may_simulate: bool) -> complex | None:
    """Return the `lattice_phasor` to expect with this histogram of counts; None if none is."""
    model, random = scenario.model, np.random.default_rng(0)
    if not (model.coherent and seen.any()):
        return None
    shares, slots = seen / seen.sum(), _SLOTS
    if (
        isinstance(model, CoherentScheme)
        and not set_beyond(scenario, _DRAWN_FIELDS)
        and not departures(model, "distribution")
    ):
        draw = _from_amplitude(scenario, model, random)
    elif may_simulate:
        draw = functools.partial(_simulated, scenario.replace(rounding="ni", prior=None))
        symbols = model.received_symbols * (1 + shares @ np.arange(len(seen)))
        slots = int(min(slots, _MOST_SYMBOLS / symbols))
    else:
        return None
    if slots < _TRIAL_SLOTS:
        return None
    counts = random.choice(len(seen), slots, p=shares)
    try:
        # With a weak downlink or a wrong gain, a device adds less than 1 to the estimate.
        trial = np.clip(counts[:_TRIAL_SLOTS], 1, scenario.devices)
        step = max(float(np.nansum(draw(trial)) / trial.sum()), 0.01)
        near = np.rint(counts / step) + random.integers(-1, 2, slots)
        truths = np.clip(near, 0, scenario.devices).astype(np.int64)
        return _matched(truths, draw(truths), shares)
    except CptdspError:  # A scheme that only ever reads captures need not have devices that run.
        return None


def forecast_calibrated(
    scenario: Scenario, seen: Array, may_simulate: bool, measured: complex, scale: float
) -> complex | None:
    """The same after a calibration, which has moved the lattice to where the rounding wants it."""
    left = behind_calibration(scenario)
    if scenario.calibrate == "devices" and scenario.hardware == "per-device":
        left = left.replace(gain_error_db=0, phase_error_deg=0)
    if (expected := forecast(left, seen, may_simulate)) is None:
        return None
    # Scaling weak devices up scales the noise up too.
    noise = left.model.slope**2 * left.noise_power / (2 * left.model.uplink_symbols)
    expected *= math.exp(-2 * math.pi**2 * noise * max(scale**2 - 1, 0))
    is_whole = wanted_step(scenario) == 1 or not measured
    return abs(expected) * (1 if is_whole else measured / abs(measured))


def _matched(truths: Array, estimates: Array, shares: Array) -> complex | None:
    """Return the mean phasor under the likeliest law of the true count, which EM finds."""
    finite = np.isfinite(estimates).all(axis=1)
    estimates, group = estimates[finite], np.unique(truths[finite], return_inverse=True)[1]
    sizes, angles = np.bincount(group), 2 * np.pi * (estimates.astype(float) % 1)
    cosines, sines = (np.bincount(group, f(angles).mean(axis=1)) for f in (np.cos, np.sin))
    # A cell is one true count with one rounded estimate.
    rounded = nearest_counts(estimates)
    was_seen = np.append(shares, 0)[np.minimum(rounded, len(shares))] > 0
    cells, hits = np.unique(np.array([group, rounded])[:, was_seen], axis=1, return_counts=True)
    if not len(hits):
        return None
    group, (values, column) = cells[0], np.unique(cells[1], return_inverse=True)
    likelihood, law = hits / sizes[group], sizes / sizes.sum()
    for _ in range(_ROUNDS):
        joint = law[group] * likelihood
        explained = joint * (shares[values] / np.bincount(column, joint))[column]
        law = np.bincount(group, explained, len(sizes))
    return complex(np.sum(law * (cosines + 1j * sines) / sizes) / law.sum())


def _from_amplitude(scenario: Scenario, model: CoherentScheme, random: np.random.Generator) -> Draw:
    """Draw what many devices add to the estimate, as `CoherentSum` sets out, and add runs up."""
    antennas, error = lattice_parts(scenario), model.estimate_noise
    # Evenly spaced chances keep the rare deep fades at their true share.
    chances = (random.permutation(_DEVICES) + 0.5) / _DEVICES
    gains = random.choice(scenario.path_gains, _DEVICES)
    heard = -np.log1p(-(chances ** (1 / model.antennas))) * (gains + error)
    kept = gains / (gains + error)
    # Each error comes with its opposite, so that their mean is no error of this draw.
    spread = np.sqrt(gains * (1 - kept) / 2) * random.standard_normal(_DEVICES) * [[1], [-1]]
    added = model.slope * model._sent_amplitude(heard, gains) * (kept * np.sqrt(heard) + spread)
    sums = np.append(0, np.cumsum(added))
    noise = model.slope * np.sqrt(scenario.noise_power / (2 * model.uplink_symbols))

    def draw(truths: Array) -> Array:
        counts = random.multinomial(truths, [1 / antennas] * antennas)
        starts = random.integers(added.size, size=counts.shape)
        laps, stops = np.divmod(starts + counts, added.size)
        total = laps * sums[-1] + sums[stops] - sums[starts]
        return total + model.offset / antennas + noise * random.standard_normal(counts.shape)

    return draw


def _simulated(scenario: Scenario, truths: Array) -> Array:
    graph, cell, sink = Flowgraph(seed=0), Cell(scenario, truths), VectorSink()
    graph.connect(cell["count"], NullSink())
    graph.connect(cell["received"], Estimates(scenario), sink)
    graph.run()
    return sink.data.reshape(len(truths), -1)
