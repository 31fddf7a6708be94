"""A radio in the place of a file, tuned by the arguments that describe a file."""

from typing import Any

from ...captures import FileSource
from ...captures.datatypes import find_datatype
from ...radios.addresses import radio_kind
from ...radios.capture import RadioCapture
from ...radios.sink import SoapySink
from ...radios.sources import RadioSource, RtlTcpSource, SoapySource
from ...runtime.errors import ParameterError


def open_radio(
    address: str,
    *,
    format: str | None = None,
    channel: int | None = None,
    repeat: bool = False,
    verify: bool = False,
    **settings: Any,
) -> RadioSource:
    """Return a radio's source. `settings` are its own arguments."""
    if repeat or verify:
        flag = "--repeat" if repeat else "--verify"
        raise ParameterError(f"{address} is a radio, and {flag} is for files; leave it out")
    radio: RadioSource
    if radio_kind(address) == "soapy":
        radio = SoapySource(address, channel=channel or 0, **settings)
    elif channel:
        raise ParameterError(f"{address} has one channel; leave out --channel")
    else:
        radio = RtlTcpSource(address, **settings)
    if format is not None and find_datatype(format) != find_datatype(radio._format):
        raise ParameterError(f"{address} gives {radio._format}, not {format}; leave out --format")
    return radio


def open_transmitter(address: str, center_frequency: float | None, **settings: Any) -> SoapySink:
    if radio_kind(address) != "soapy":
        raise ParameterError(f"{address} only receives; to transmit, name a soapy:// radio")
    if center_frequency is None:
        raise ParameterError(
            f"say where {address} is to transmit, with --center-frequency (center_frequency=)"
        )
    return SoapySink(address, center_frequency=center_frequency, **settings)


def open_capture(
    location: str,
    *,
    gain_db: float | None = None,
    start: int = 0,
    length: int | None = None,
    swap_iq: bool = False,
    **reading: Any,
) -> FileSource | RadioCapture:
    """Return a file or a stretch of a radio, to be read with no graph."""
    if radio_kind(location):
        return RadioCapture(
            open_radio(location, gain_db=gain_db, **reading), start, length, swap_iq
        )
    refuse_gain(location, gain_db)
    return FileSource(location, start=start, length=length, swap_iq=swap_iq, **reading)


def refuse_gain(location: object, gain_db: float | None) -> None:
    if gain_db is not None:
        raise ParameterError(f"{location} is not a radio, so it has no gain; leave out --gain")
