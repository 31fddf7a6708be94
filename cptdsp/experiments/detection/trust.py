"""Whether the counts can be trusted, and if not, the likely cause. It is all one warning."""

import math
from typing import NamedTuple

import numpy as np

from ...cpt.scenario import Scenario
from ...cpt.waveform.mending import MOST_TONES
from ...cpt.waveform.reception import Reception
from ...runtime.arrays import Array
from .result import DetectResult

# Distortion this far under the reference moves no K.
_HARMLESS_MER_DB = 35
_HARMLESS_CLIPPING = 5e-4
# In counts, and as a share of the slots.
_HARMLESS_BIAS, _HARMLESS_LOSS = 0.12, 0.035
# Either of these falls in the lattice's figure costs two or three points of success, or more.
_MUCH_WORSE, _STILL_SHARP = 0.75, 0.45
_NO_LATTICE = 0.05
_SIGMAS, _FORECAST_ERROR = 4.5, 0.015
# The slots in which a passing fault is looked for: a little less than a frame has between markers.
_STRETCH = 96


class Lattice(NamedTuple):
    """The `lattice_phasor` that was measured over some slots, and the one that was forecast."""

    measured: complex
    forecast: complex | None
    slots: int
    first: Array


def lattice_doubt(scenario: Scenario, lattice: Lattice, step: float = 0.0) -> str | None:
    """Say if the estimates miss their lattice. Integer samples have a `step`, in √mW."""
    measured, forecast, slots, first = lattice
    if (
        not forecast
        or (expected := abs(forecast) * _kept_by_rounding(scenario, step)) < _NO_LATTICE
    ):
        return None
    # Silent devices shift the lattice as K grows, so it is judged where it should lie.
    turned = measured * forecast.conjugate() / abs(forecast)
    error = 1 / math.sqrt(2 * _independent(scenario, slots))
    chance = _SIGMAS * error + _FORECAST_ERROR
    # A bias shows sooner in the angle. A frame's own gain leaves a little of one.
    is_beyond_chance = turned.real < expected - chance or abs(turned.imag) > chance + 0.2 * expected
    is_much_worse = turned.real < min(_MUCH_WORSE * expected, _STILL_SHARP)
    if not (is_beyond_chance and is_much_worse) or measured.real > forecast.real > 0:
        share = _share_in_lapses(first) if _independent(scenario, slots) == slots else 0.0
        if share < _HARMLESS_LOSS:
            return None
        return f"the estimates leave the whole numbers for stretches ({100 * share:.0f} % of all)"
    where = "sit badly on whole numbers" if forecast.real > 0 else "do not cluster as they should"
    return (
        f"the estimates {where} (the mean of cos 2πk is {measured.real:z.2f}, and the scenario "
        f"predicts {forecast.real:z.2f})"
    )


def blind_hint(scenario: Scenario) -> str:
    """Return the end of a warning about the lattice, unless its cure has been tried."""
    hint = "; if only the level is off, --calibrate blind (calibrate=) can learn it"
    return hint * (scenario.calibrate != "blind")


def frame_doubts(result: DetectResult, lattice: str | None) -> str | None:
    """Return the warning for a waveform, with what `lattice_doubt` said."""
    seen = result.reception
    assert seen is not None
    channels = seen.channels or (seen,)
    faults = [
        (f"in channel {index}, " * (len(channels) > 1) + fault[0], fault[1])
        for index, channel in enumerate(channels)
        if (fault := _fault(result, channel, lattice is not None))
    ]
    signs = [sign for sign, _ in faults] + [lattice] * (lattice is not None)
    if not signs:
        return None
    advice = "; ".join(dict.fromkeys(advice for _, advice in faults)) or (
        "look for "
        + "an interferer that is no steady tone, " * bool(seen.tones)
        + "compression, an unsteady gain, a reference that is not at its stated level or phase, "
        + "channels in the wrong order, " * (len(channels) > 1)
        + "or devices unlike the scenario's"
        + blind_hint(result.scenario)
    )
    return f"{', and '.join(map(str, signs))}, so K may be wrong; {advice}"


def _fault(result: DetectResult, seen: Reception, is_off_lattice: bool) -> tuple[str, str] | None:
    """Return the clearest sign of harm in a channel, and what to do about it."""
    if seen.clipped > _HARMLESS_CLIPPING:
        return (
            f"{100 * seen.clipped:.2g} % of the values sit at the capture's limits",
            "lower the radio's gain if it clips, or raise it if the signal spans few steps",
        )
    # One frame measures the difference to about 0.5 dB.
    chance_db = 0.5 + 2.5 / math.sqrt(seen.frames_found)
    is_distorted = seen.reference_mer_db < min(seen.reference_snr_db - chance_db, _HARMLESS_MER_DB)
    is_harmed = is_distorted or is_off_lattice
    if (loss := seen.compression_db) is not None:
        count = math.hypot(result.mean, math.sqrt(result.variance))
        if is_harmed or abs(10 ** (loss / 20) - 1) * count > _HARMLESS_BIAS:
            return (
                f"the reference bursts show {loss:.1f} dB of compression",
                "lower the radio's gain, or attenuate its input",
            )
    if is_harmed and seen.late_echo_db is not None:
        return (
            f"an echo of {seen.late_echo_db:.0f} dB comes too late to be undone",
            "lower the symbol rate, move the antenna, or look for a narrow filter or a DC blocker",
        )
    if is_harmed and seen.phase_noise_deg is not None:
        return (
            f"the reference bursts show {seen.phase_noise_deg:.1f}° of phase noise",
            "check the oscillators",
        )
    if is_distorted:
        return (
            f"the reference bursts are distorted ({seen.reference_mer_db:.1f} dB of MER at "
            f"{seen.reference_snr_db:.1f} dB of SNR)",
            "look for a narrow filter, long echoes, compression, phase noise or an unsteady gain",
        )
    return _excess_noise(result, seen)


def _excess_noise(result: DetectResult, seen: Reception) -> tuple[str, str] | None:
    scenario = result.scenario
    if not scenario.model.coherent:
        return None  # Its estimate is corrected for the noise that was measured.
    # The least that the gaps and the slots allow, beyond chance.
    in_gaps = 10 ** (seen.noise_dbm / 10) / (1 + 0.45 / math.sqrt(seen.frames_found))
    in_slots = 0.0
    if seen.off_pilot_dbm is not None and seen.off_pilot_dbm > seen.reference_dbm - 40:
        in_slots = 10 ** (seen.off_pilot_dbm / 10) / (1 + 4 / math.sqrt(result.slots))
    usual = _lost_to_noise(scenario, scenario.noise_power)
    if _lost_to_noise(scenario, max(in_gaps, in_slots)) < usual + _HARMLESS_LOSS:
        return None
    if seen.off_pilot_dbm is not None and in_slots > 2 * 10 ** (seen.noise_dbm / 10):
        return (
            f"the power off the pilot is {seen.off_pilot_dbm - seen.noise_dbm:.0f} dB above the "
            "noise",
            "check --pilot and the devices' timing and carrier, or look for a leak or too few bits",
        )
    excess = max(seen.noise_dbm, seen.off_pilot_dbm or -math.inf) - scenario.noise_dbm
    return (
        f"the noise is {excess:.1f} dB above the scenario's",
        "look for "
        + ("a modulated interferer" if len(seen.tones) >= MOST_TONES // 2 else "an interferer")
        + ", impulses or too few bits, or give --noise-dbm if that is the radio's own noise",
    )


def _lost_to_noise(scenario: Scenario, noise: float) -> float:
    """Return the share of the slots that noise alone would take to another count."""
    model = scenario.model
    spread = abs(model.slope) * math.sqrt(noise / (2 * model.uplink_symbols))
    return math.erfc(0.5 / (math.sqrt(2) * spread))


def _share_in_lapses(estimates: Array) -> float:
    """Return the share of the slots in stretches that miss the lattice which the others keep."""

    def stretches(values: Array) -> Array:
        sums = np.cumsum(np.append(0, values))
        return (sums[_STRETCH:] - sums[:-_STRETCH]) / _STRETCH

    if len(estimates) < 4 * _STRETCH:
        return 0.0
    counts, phasors = estimates.sum(axis=1, dtype=float), np.exp(2j * np.pi * (estimates % 1))
    usual, mean = phasors.mean(), counts.mean()
    # The lattice differs from one K to another, most of all near 0, so the traffic must be steady.
    spread = math.sqrt(np.mean(np.diff(counts) ** 2) / (2 * _STRETCH))
    if mean < 2 or abs(stretches(counts) - mean).max() > 1 + 0.15 * mean + _SIGMAS * spread:
        return 0.0
    along = stretches((phasors.mean(axis=1) * np.exp(-1j * np.angle(usual))).real)
    lapses = along < min(abs(usual) - (_SIGMAS + 0.5) / math.sqrt(2 * _STRETCH), _STILL_SHARP)
    return float(np.mean(np.convolve(lapses, np.ones(_STRETCH)) > 0))


def _independent(scenario: Scenario, slots: int) -> float:
    """Return how many independent slots these are worth."""
    correlation = scenario.fading_correlation
    worth = slots * (1 - correlation) / (1 + correlation)
    if scenario.hardware == "per-device":
        held = scenario.hold_slots if scenario.traffic == "bursty" else 1
        worth = min(worth / max(held, 1), scenario.devices)
    return worth


def _kept_by_rounding(scenario: Scenario, step: float) -> float:
    """Return the least share of the lattice's figure that is left in integer samples."""
    counts = abs(scenario.model.slope) * step
    if scenario.noise_power > step**2 / 4:  # Noise makes the rounding errors independent.
        return math.exp(-2 * (math.pi * counts) ** 2 / (12 * scenario.model.uplink_symbols))
    # Otherwise they may all go one way, and move the lattice to anywhere.
    return math.cos(math.pi * counts) if counts < 0.5 else 0.0
