"""What a receiver reports of a stream."""

import math
from dataclasses import dataclass, field

from ...interactive.tables import Tabular


@dataclass(frozen=True)
class Reception(Tabular):
    """What a `FrameReceiver` found. The measurements are means over the frames found.

    Noise and MER are those after mending. A fault that was not found is None. With several
    antennas, a measurement is the mean over the channels, and a fault that of the worst.

    Attributes:
        frames_found: frames whose slots were delivered.
        frames_lost: the others in the capture, those cut by its two ends included.
        slots_lost: the slots in those; a frame whose header was not received counts as full.
        losses: the number of frames lost for each reason.
        restarts: how often the frame numbers went back, as when the transmitter starts again.
        carrier_offset: as a fraction of the symbol rate.
        clock_error_ppm: positive if the capture has more samples a symbol than stated.
        gain_db: from √mW at the antenna to the capture's units.
        dc: in the capture's units.
        clipped: the share of I and Q values that sit at a frame's highest or lowest.
        noise_dbm: the noise in one symbol, measured in the quiet gaps.
        reference_dbm: the level of the reference, which sets the scale of all the others.
        reference_snr_db: the reference over the noise.
        reference_mer_db: the reference over all that is wrong with it. If this is well under
            the SNR, the path has a fault that could not be mended.
        slots_struck: the slots that a foreign burst made invalid.
        frames_mended: those from which a tone, an echo or an image was taken out.
        tones: each one's distance from the carrier in symbol rates, and its power in dBm.
        echo_db: the echoes that were undone, over the direct path.
        image_db: the mirror image that was taken out, over the signal: IQ imbalance.
        compression_db: how much less gain the reference has than a weak signal. Not mended.
        phase_noise_deg: the RMS of what was too fast to follow. Not mended.
        late_echo_db: an echo that is too late to be undone, over the direct path.
        off_pilot_dbm: the usual power off the pilot, which should be the noise; None if the
            scenario leaves no such part of a slot.
        channels: with several antennas, a `Reception` for each.
    """

    frames_found: int
    frames_lost: int
    slots_lost: int
    losses: dict[str, int]
    restarts: int
    carrier_offset: float
    clock_error_ppm: float
    gain_db: float
    dc: complex
    clipped: float
    noise_dbm: float
    reference_dbm: float
    reference_snr_db: float
    reference_mer_db: float
    slots_struck: int = 0
    frames_mended: int = 0
    tones: tuple[tuple[float, float], ...] = ()
    echo_db: float | None = None
    image_db: float | None = None
    compression_db: float | None = None
    phase_noise_deg: float | None = None
    late_echo_db: float | None = None
    off_pilot_dbm: float | None = None
    channels: tuple["Reception", ...] = field(default=(), repr=False)


def decibels(power: float) -> float:
    """Return 10 log10(power), with a floor that keeps perfect silence finite."""
    return 10 * math.log10(max(power, 1e-100))
