"""What every radio has: its settings, and a way to read it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..runtime.arrays import Array
from ..runtime.errors import CptdspError
from ..runtime.model.parameters import Parameter

# The longest that any call waits for a radio, so that a stop is prompt.
SPELL_S = 0.05

# Takes the text of a warning.
Complain = Callable[[str], None]


class RadioError(CptdspError, RuntimeError):
    """A radio cannot be opened or tuned, has gone away, or has fallen silent."""


class Setting(Parameter[float]):
    """A Parameter that may be None, which leaves it to the radio."""

    def __set__(self, block: Any, value: float | None) -> None:
        super().__set__(block, value)  # type: ignore[arg-type]

    def check(self, name: str, value: Any) -> Any:
        return None if value is None else super().check(name, value)


class Reading(NamedTuple):
    """What one call got from a radio.

    Attributes:
        stamp_ns: the first sample's time on the radio's own clock, if it has one.
        overflowed: the radio says that it lost samples before these.
    """

    samples: Array
    stamp_ns: int | None = None
    overflowed: bool = False


class Device(Protocol):
    """An open radio that receives. One thread at a time uses it.

    Attributes:
        sample_rate, center_frequency: those in force, in Hz; None where they are not known.
    """

    hardware: str
    sample_rate: float | None
    center_frequency: float | None

    def tune(self, frequency: float) -> None: ...

    def set_gain(self, gain_db: float | None) -> None: ...

    def read(self, wait_s: float) -> Reading: ...

    def clock_ns(self) -> int | None:
        """Return the present time, on the clock of the stamps."""

    def close(self) -> None: ...
