"""Which of a sweep's settings goes along x, which makes curves, and what each is called."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.errors import ParameterError
from .annotations import printable
from .sweep_table import Point, Study, Value

_MOST_CURVES, _MOST_PANELS = 100, 24
_LONGEST_WORD = 30

_LABELS = {
    "active": "Active devices, K",
    "devices": "Devices, Q",
    "antennas": "Antennas, M",
    "n1": "Downlink symbols, N₁",
    "n2": "Uplink symbols, N₂",
    "symbols": "Symbols in a slot, T",
    "xi": "Probability of silence, ξ",
    "dl_power_dbm": "Downlink power (dBm)",
    "rx_power_dbm": "Target power on arrival (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "design_active": "K that the scheme is tuned for",
    "burst_slots": "Mean burst (slots)",
    "quiet_slots": "Mean quiet spell (slots)",
    "hold_slots": "Mean time active (slots)",
    "rician_factor": "Rician factor, κ (ratio)",
    "carrier_offset": "RMS carrier offset (symbol rates)",
    "timing_offset": "RMS timing error (symbols)",
    "phase_error_deg": "RMS phase error (degrees)",
    "gain_error_db": "RMS gain error (dB)",
}
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "degrees", "m": "m", "hz": "Hz", "slots": "slots"}

Key = tuple[Value, ...]


class Dimension(NamedTuple):
    """Settings that are drawn as one, and the values that they take together, in order."""

    names: tuple[str, ...]
    keys: list[Key]

    @classmethod
    def of(cls, names: Sequence[str], points: Sequence[Point]) -> "Dimension":
        keys = list(dict.fromkeys(tuple(p.settings[name] for name in names) for p in points))
        # Numbers rise, and words keep the order in which the user gave them.
        places = {value: n for n, value in enumerate(dict.fromkeys(v for k in keys for v in k))}
        keys.sort(key=lambda key: [(1, places[v]) if isinstance(v, str) else (0, v) for v in key])
        return cls(tuple(names), keys)

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(value, float) for key in self.keys for value in key)

    def key(self, point: Point) -> Key:
        return tuple(point.settings[name] for name in self.names)

    @property
    def label(self) -> str:
        return "; ".join(map(_label, self.names))

    def describe(self, key: Key) -> str:
        """Return the values with their settings' names, as in "u-cpt, antennas = 4"."""
        return ", ".join(
            _shown(value) if name == "scheme" else f"{printable(name)} = {_shown(value)}"
            for name, value in zip(self.names, key, strict=True)
        )


class Layout(NamedTuple):
    """Where each setting goes. Those that are `fixed` are named in the title."""

    x: Dimension
    curves: Dimension
    panels: Dimension
    fixed: Dimension


def lay_out(study: Study, x: str | None) -> Layout:
    """Put the first setting that is a number along x, the next in curves, the rest in panels."""
    points = study.points
    varied = study.varied or [name for name in ("scheme",) if name in points[0].settings]
    if not varied:
        raise ParameterError("the sweep has no column of a setting; keep those that it varied")
    moving = [name for name in varied if len(Dimension.of([name], points).keys) > 1]
    if x is not None:
        x = str(x).strip().lower().replace("-", "_")
        if x not in varied:
            choices = printable(", ".join(varied))
            raise ParameterError(f"the sweep does not vary {x!r:.40}; for x choose among {choices}")
        moving = [x, *(name for name in moving if name != x)]
    groups = _moving_together(moving or varied[:1], points)
    along = groups[0] if x else next((each for each in groups if each.is_numeric), groups[0])
    groups.remove(along)
    drawn = {*along.names, *moving}
    layout = Layout(
        along,
        curves=groups[0] if groups else Dimension.of([], points),
        panels=Dimension.of([name for group in groups[1:] for name in group.names], points),
        fixed=Dimension.of(
            [
                name
                for name in dict.fromkeys([*_subject(points), *varied])
                if name in points[0].settings and name not in drawn
            ],
            points,
        ),
    )
    for what, each, most in (
        ("curves", layout.curves, _MOST_CURVES),
        ("panels", layout.panels, _MOST_PANELS),
    ):
        if len(each.keys) > most:
            raise ParameterError(
                f"{printable(' and '.join(each.names))} would make {len(each.keys)} {what}, and "
                f"{most} fit; put another setting on x with --x (x=), or draw some of the rows"
            )
    return layout


def _subject(points: Sequence[Point]) -> list[str]:
    """Return the settings that say what was run, even if they are not varied."""
    rows = [point.settings for point in points]
    if not all(isinstance(row.get("symbols"), float) for row in rows):
        return ["scheme"]
    # With no count the scheme plays no part, and a user's block is not the detector named.
    is_counted = any(row.get("count") != "none" for row in rows)
    is_shipped = all(row.get("detector_code", "none") == "none" for row in rows)
    return ["scheme"] * is_counted + ["detector"] * is_shipped


def _moving_together(names: Sequence[str], points: Sequence[Point]) -> list[Dimension]:
    """Group the settings of which each one's value gives the others'."""
    groups: dict[tuple[int, ...], list[str]] = {}
    for name in names:
        seen: dict[Value, int] = {}
        pattern = tuple(seen.setdefault(point.settings[name], len(seen)) for point in points)
        groups.setdefault(pattern, []).append(name)
    # A list, such as the signatures for each length, makes a poor label where another can serve.
    lists = {n for n in names if any(str(p.settings[n]).startswith("[") for p in points)}
    return [
        Dimension.of([name for name in group if name not in lists] or group, points)
        for group in groups.values()
    ]


def is_logarithmic(name: str, values: Sequence[float]) -> bool:
    """Whether these rising values, but for a zero, lie more evenly on a logarithmic axis."""
    above = np.array([value for value in values if value > 0])
    if name.endswith(("_db", "_dbm")) or values[0] < 0 or len(above) < 2:
        return False
    span = above[-1] / above[0]
    if len(above) == 2:
        return span >= 100
    widest, widest_log = (np.diff(each).max() / np.ptp(each) for each in (above, np.log(above)))
    # A zero breaks the axis, which only a wide span is worth.
    return span >= (8 if values[0] else 50) and widest_log < widest


def values_text(key: Key) -> str:
    return "; ".join(map(_shown, key))


def _shown(value: Value) -> str:
    if isinstance(value, float):
        text = f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.6g}"
        return text.replace("-", "−")
    half = _LONGEST_WORD // 2
    return printable(value if len(value) <= _LONGEST_WORD else f"{value[:half]}…{value[-half:]}")


def _label(name: str) -> str:
    *words, last = printable(name).split("_")
    plain = f"{' '.join(words)} ({_UNITS[last]})" if words and last in _UNITS else None
    plain = plain or " ".join([*words, last])
    return _LABELS.get(name, plain[:1].upper() + plain[1:])
