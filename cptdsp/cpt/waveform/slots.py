"""What a receiver may assume of the slots, without knowing K."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ..laws.coverage import PAPER_FIELDS, owner, set_beyond
from ..settings.fields import Settings
from ..signals.pilots import orthogonal_pilots

# These change how strongly a pilot arrives, but hardly its shape. Any other setting might.
_KEEP_THE_PILOT = {
    *PAPER_FIELDS,
    *("antennas", "debias", "design_active", "prior", "rician_factor", "fading_correlation"),
    *("burst_ratio", "burst_slots", "quiet_slots", "hold_slots", "peak_power_dbm"),
    *("phase_error_deg", "gain_error_db", "hardware", "shadowing_db", "common_gain_db"),
    *("calibrate", "training_slots", "feedback_bits", "carrier_offset", "timing_offset"),
}


class SlotModel(NamedTuple):
    """The slots as one antenna hears them."""

    pilots: Array
    """Orthonormal rows that hold what the devices send, the antenna's own first; or none."""
    smear: float
    """About the share of a device's power that its offsets in time and carrier put off those."""
    coherent: bool
    device_power: float

    @property
    def spare(self) -> int:
        """The dimensions of a slot that lie off the pilots, and so hold no device's signal."""
        count, symbols = self.pilots.shape
        return symbols - count if count else 0


def slot_model(scenario: Settings, antenna: int = 0) -> SlotModel:
    model = scenario.model
    symbols, wiring = model.uplink_symbols, owner(model, "wire_coordinator").__name__
    count = {"Scheme": 1, "AntennaSelection": model.antennas}.get(wiring, 0)
    pilots: Array = np.empty((0, symbols))
    if count and not set_beyond(scenario, _KEEP_THE_PILOT):
        pilots = orthogonal_pilots(symbols, scenario.pilot, antennas=count) / np.sqrt(symbols)
    own_first = np.roll(pilots, -antenna, axis=0).astype(np.complex64)
    smear = scenario.timing_offset**2 + (2 * np.pi * scenario.carrier_offset * symbols) ** 2 / 12
    return SlotModel(own_first, smear, model.coherent, scenario.rx_power)
