"""SoapySink, through the real libSoapySDR and the driver in driver.cpp."""

import numpy as np
import pytest

from cptdsp import CptdspWarning, ParameterError, blocks
from cptdsp.radios import RadioError, SoapySink
from tests.radios.helpers import PLACED_OR_NOT, graph_of, until

SIGNAL = np.exp(0.1j * np.arange(80_000)).astype(np.complex64)


def send(radio, samples=SIGNAL):
    graph_of(blocks.VectorSource(samples), radio).run()


@pytest.mark.parametrize("status", [0, 1])
def test_every_sample_is_on_the_air_before_the_radio_is_closed(soapy, status):
    radio = SoapySink(soapy(status=status), center_frequency=868e6, sample_rate=4e5, gain_db=9)
    for _ in range(2):
        send(radio)
        np.testing.assert_array_equal(np.fromfile(soapy.air, np.complex64), SIGNAL)
        assert (radio.samples, radio.underflows, radio.clipped) == (80_000, 0, 0)
    opening = ["open", "rate 400000", "frequency 868000000", "gain 9", "stream CF32 0"]
    assert soapy.log == [*opening, "burst ends at 80000", "deactivate", "no stream", "close"] * 2


@pytest.mark.parametrize("placed", PLACED_OR_NOT)
def test_it_takes_the_streams_rate_changes_live_and_stops(soapy, placed):
    radio = SoapySink(soapy(), center_frequency=868e6)
    graph = graph_of(blocks.ToneSource(1e3, sample_rate=1e6), radio)
    if placed:
        graph.place("radio", radio)
    graph.start()
    until(lambda: "stream CF32 0" in soapy.log)
    radio.center_frequency = 869e6
    until(lambda: "frequency 869000000" in soapy.log)
    radio.gain_db = 4
    until(lambda: "gain 4" in soapy.log)
    graph.stop()
    assert graph.wait(10)
    assert "rate 1000000" in soapy.log
    air = np.fromfile(soapy.air, np.complex64)
    assert len(air) == radio.samples > 0
    np.testing.assert_allclose(air, np.exp(2e-3j * np.pi * np.arange(len(air))), atol=1e-4)


def test_it_never_transmits_at_a_rate_that_nobody_stated(soapy):
    with pytest.raises(ParameterError, match="states no sample rate to transmit at"):
        send(SoapySink(soapy(), center_frequency=868e6))
    assert soapy.log == ["open", "frequency 868000000", "close"]


def test_clipping_and_underflows_are_counted(soapy):
    radio = SoapySink(soapy(starve_at=1), center_frequency=868e6, sample_rate=1e6)
    with pytest.warns(CptdspWarning) as warned:
        send(radio, np.complex64([0.5, 3 - 2j, complex(np.nan, 1), np.inf]))
    assert np.fromfile(soapy.air, np.complex64).tolist() == [0.5, 1 - 1j, 1j, 1]
    assert (radio.clipped, radio.underflows, len(warned)) == (4, 1, 2)


@pytest.mark.parametrize(
    ("key", "what"),
    [("gone_at", "went away: USB transfer failed"), ("silent_at", "took no more for 0.2 s")],
)
def test_a_radio_that_fails_is_an_error(soapy, key, what):
    radio = SoapySink(soapy(**{key: 5000}), center_frequency=868e6, sample_rate=1e6, timeout_s=0.2)
    with pytest.raises(RadioError, match=what):
        send(radio)
    assert soapy.log[-1] == "close"


def test_a_radio_that_takes_nothing_can_be_stopped(soapy):
    radio = SoapySink(soapy(silent_at=1), center_frequency=868e6, sample_rate=1e6, timeout_s=None)
    graph = graph_of(blocks.VectorSource(SIGNAL), radio)
    with pytest.warns(CptdspWarning, match="did not take the last"):
        graph.start()
        until(lambda: radio.samples)
        graph.stop()
        assert graph.wait(10)
