"""The rate, frequency, time and type that recorders put in file names.

A wrong rate does more harm than an unknown one, so a name that allows two readings gives none.
"""

import re
from decimal import Decimal
from typing import NamedTuple

from ..runtime.model.tags import Time
from .recording import as_number
from .times import parse_time

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_FLOAT = r"\d+(?:\.\d+)?(?:e[+-]?\d\d?)?"
_URH_NUMBER = r"\d+(?:[_.,]\d+)?[kmg]?"
# Whole names of known tools, in lower case, with the datatype that each implies.
_TOOLS = (
    (r"gqrx_\d{8}_\d{6}_(?P<frequency>\d+)_(?P<rate>\d+)_fc(?![a-z])", "cf32"),
    (r"sigdigger_(?:\d{8}_\d{6}z?_)?(?P<rate>\d+)_(?P<frequency>\d+)_float32_iq", "cf32"),
    (rf"-f(?P<frequency>{_FLOAT})-s(?P<rate>{_FLOAT})(?:-t\d+|\.cfile)", None),  # osmocom_fft
    (rf"(?:^|-)(?P<frequency>{_URH_NUMBER})hz-(?P<rate>{_URH_NUMBER})sps", None),  # URH
    (r"^\d{8}t\d{6}z_(?P<frequency>\d+)_(?:.*_)?iq\.wav$", None),  # KiwiSDR
    (
        r"^\d\d-[^\W\d]{3,4}\.?-\d{4} \d{6}[.,]\d+ (?P<frequency>\d+[.,]\d+[kmg])hz",
        None,
    ),  # SDR Console
)
_OLD_RTL_433 = re.compile(r"(gfile\d+|g\d{3,}_[\d.]+m_[\d.]+k)\.data")
_RTL_433_EXTENSIONS = (".cu8", ".cs8", ".cs16", ".cf32", ".data")
_WAV_RECORDERS = re.compile(r"sdr|hackrf|baseband|\d{6}hz|(?<![a-z])(iq|rf)(?![a-z])")
_AUDIO = re.compile(r"^audio_|_af(?![a-z\d])(?!.*iq)|^gqrx_\d{8}_\d{6}_\d+\.wav")
_UTC = re.compile(r"(\d{8})[_t](\d{6})z|gqrx_(\d{8})_(\d{6})")
_SDRANGEL_UTC = re.compile(r"[_.](\d{4}-\d\d-\d\d)t(\d\d)_(\d\d)_(\d\d)_(\d{3})\.(?:wav|sdriq)$")
# Its .s8, .s16 and .f32 hold I and Q.
_SATDUMP = re.compile(r"\d\d-\d\d-\d\d(?:-\d+)?_(?P<rate>\d+)sps_(?P<frequency>\d+)hz")
_DATE_OR_CLOCK = re.compile(r"(?<!\d)(\d{4}|\d\d)([-_])\d\d\2(\d{4}|\d\d)(?=[-_ ])")
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(?P<number>\d+(?:[.,]\d+)?) ?(?P<prefix>[kmg]?)(?P<unit>hz|sps|)"
    r"(?![a-z\d])"
)
_OTHER_BEFORE = re.compile(r"(?<![a-z])(bw|bandwidth|span|dev|offset|shift|tone|baud)[-_ =]$")
_OTHER_AFTER = re.compile(r"[-_ ](samples|baud|bps|(bw|wide|span|dev|offset|tone)(?![-_ =]?\d))")
_RATE_BEFORE = re.compile(r"(?<![a-z])(fs|sr|rate|samplerate)[-_ =]$")
_QUADRS_RATE = re.compile(r"[._-]sr(\d+[kmg]?)\.[a-z]")
# A lone "2M" is more often a rate than a frequency that an RTL-SDR could tune to.
_LOWEST_TUNING_HZ = 24e6


class NameFacts(NamedTuple):
    rate: float | None = None
    frequency: float | None = None
    time: Time | None = None
    format: str | None = None
    is_complex: bool = False


def parse_name(name: str) -> NameFacts:
    """Return what a file's name states.

    >>> parse_name("g001_433.92M_250k.cu8")[:2]
    (250000.0, 433920000.0)
    """
    text = name.lower()
    stamp = _UTC.search(text)
    time = parse_time("T".join(filter(None, stamp.groups())) + "Z") if stamp else None
    if stamp := _SDRANGEL_UTC.search(text):
        time = parse_time("{}T{}:{}:{}.{}Z".format(*stamp.groups()))
    if match := _SATDUMP.search(text):
        return NameFacts(_value(match["rate"]), _value(match["frequency"]), time, is_complex=True)
    for pattern, format in _TOOLS:
        if match := re.search(pattern, text):
            rate = match.groupdict().get("rate")
            return NameFacts(
                _value(rate) if rate else None, _value(match["frequency"]), time, format
            )
    if text.endswith(".wav") and not _WAV_RECORDERS.search(text):
        return NameFacts(time=time)  # "beep_440Hz.wav" was not tuned to anything.
    return NameFacts(*_quantities(text), time, "cu8" if _OLD_RTL_433.fullmatch(text) else None)


def names_audio(name: str) -> bool:
    """Whether a recorder's name for a WAV file marks it as sound, not I and Q."""
    return bool(_AUDIO.search(name.lower()))


def _value(text: str) -> float | None:
    digits = text.rstrip("kmg")
    number = Decimal(re.sub("[_,]", ".", digits))  # 433.92 * 1e6 is not exact in floats.
    return as_number(number * _PREFIXES[text[len(digits) :]])


def _quantities(name: str) -> tuple[float | None, float | None]:
    """Return rate and frequency by rtl_433's rule: sps or a bare k, and Hz or a bare M."""
    text = _DATE_OR_CLOCK.sub("date", name)
    found: dict[str, set[float | None]] = {"sps": set(), "hz": set(), "k": set(), "m": set()}
    for match in _QUANTITY.finditer(text):
        before, kind = text[: match.start()], match["unit"] or match["prefix"]
        if (
            kind not in found
            or _OTHER_BEFORE.search(before)
            or _OTHER_AFTER.match(text, match.end())
        ):
            continue
        value = _value(match["number"] + match["prefix"])
        kind = "sps" if _RATE_BEFORE.search(before) else kind
        found[kind].add(None if _may_be_split(before, match) else value)
    found["sps"].update(map(_value, _QUADRS_RATE.findall(text)))

    frequency = _only(found["hz"] or found["m"])
    if found["hz"] and found["m"] and (frequency or 0) < _LOWEST_TUNING_HZ:
        frequency = None  # In "433.92M_200kHz" either could be meant.
    rates = found["sps"]
    if not rates and (found["hz"] or found["m"] or name.endswith(_RTL_433_EXTENSIONS)):
        rates = found["k"]
    if not found["hz"] and not rates and (frequency or 0) < _LOWEST_TUNING_HZ:
        frequency = None
    return _only(rates), frequency


def _may_be_split(before: str, match: re.Match[str]) -> bool:
    """Whether this may be the tail of a number: "433_92M" or "2_4Msps", or "1,024k"."""
    if re.fullmatch(r"\d+,\d{3}", match["number"]) and match["prefix"] in ("", "k"):
        return True
    head = re.search(r"(?<![a-z\d.])([1-9]\d{0,3})[_ ]$", before)
    if head is None or not match["number"].isdigit() or not match["prefix"]:
        return False
    is_take_number = len(head[1]) == 1 and len(match["number"]) >= 3 and match["number"][0] != "0"
    return not (is_take_number and match["prefix"] != "g" and match["unit"] != "sps")


def _only(values: set[float | None]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None
