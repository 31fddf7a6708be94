"""Times in files, read to and written from the form that an `rx_time` tag holds."""

import re
from datetime import UTC, datetime, timedelta

from ..runtime.model.tags import Time, as_time

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def known_time(time: Time | None) -> Time | None:
    """Return a time, unless it is the zero that programs write when they have none."""
    return time if time and any(time) else None


def parse_time(text: object) -> Time | None:
    """Read ISO 8601, keeping digits past the microsecond. A time with no zone is unknown."""
    if not isinstance(text, str):
        return None
    fraction = re.search(r"[.,](\d+)", text)
    whole = re.sub(r"[.,]\d+", "", text).strip().upper()
    whole = re.sub(r"(\+00:?00)? ?(Z|UTC)$", "Z", whole)
    whole, leap_s = re.subn(r"(?<=:\d\d:)60", "59", whole)
    try:
        moment = datetime.fromisoformat(whole)
    except ValueError:
        return None
    if moment.tzinfo is None:
        return None
    seconds = (moment - _EPOCH).total_seconds() + leap_s
    return known_time(as_time((seconds, float(f"0.{fraction[1]}") if fraction else 0.0)))


def format_time(time: Time) -> str:
    """Write ISO 8601 in UTC, to the nanosecond."""
    carry, nanoseconds = divmod(round(time[1] * 1e9), 10**9)
    moment = _EPOCH + timedelta(seconds=time[0] + carry)
    return f"{moment:%Y-%m-%dT%H:%M:%S}" + f".{nanoseconds:09d}".rstrip("0").rstrip(".") + "Z"
