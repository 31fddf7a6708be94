"""SoapySource, through the real libSoapySDR and the driver in driver.cpp."""

import ctypes
import json
import re
import threading
import time

import numpy as np
import pytest

from cptdsp import CptdspWarning, ParameterError, Port, Sink, blocks
from cptdsp.captures import FileSink, FileSource
from cptdsp.radios import RadioError, SoapySource, soapy_library
from tests.radios.helpers import PLACED_OR_NOT, compiled, graph_of, received, tagged, until

CLOSING = ["deactivate", "no stream", "close"]


def seconds(time_tag):
    return sum(time_tag[1])


def test_it_tags_what_the_radio_took_and_a_second_run_opens_it_again(soapy):
    address = soapy(antenna="RX2", bandwidth="1.5e6")
    radio = SoapySource(address, sample_rate=3e6, center_frequency=868e6 + 30, gain_db=2, channel=1)
    for _ in range(2):
        before = time.time()
        with pytest.warns(CptdspWarning, match="sample rate of 3,076,923.07692 Hz, not 3,000,000"):
            sink = received(radio, 30_000)
        np.testing.assert_array_equal(sink.data, np.arange(30_000) + 20_868j)
        assert tagged(sink, "rx_rate") == [(0, 40e6 / 13)]
        assert tagged(sink, "rx_freq") == [(0, 868e6)]
        (start,) = tagged(sink, "rx_time")
        assert start[0] == 0 and before <= seconds(start) <= time.time()
    opening = ["open", "antenna RX2", "rate 3076923", "frequency 868000000", "agc off", "gain 2"]
    assert soapy.log == [*opening, "bandwidth 1500000", "stream CF32 1", *CLOSING] * 2


def test_with_no_settings_it_reads_the_radios_own_and_a_clock_in_utc_gives_the_time(soapy):
    sink = received(SoapySource(soapy(stamps=1, epoch=1_700_000_000)), 10)
    tags = {tag.key: tag.value for tag in sink.tags}
    assert tags == {"rx_rate": 5e5, "rx_freq": 100e6, "rx_time": (1_700_000_000, 0.0)}
    assert soapy.log == ["open", "agc on", "stream CF32 0", *CLOSING]


@pytest.mark.parametrize(
    ("stamps", "placed"), [(0, False), (1, False), pytest.param(1, True, marks=pytest.mark.slow)]
)
def test_tuning_and_gain_change_live(soapy, stamps, placed):
    radio = SoapySource(soapy(stamps=stamps), sample_rate=2e4, center_frequency=433e6)
    probe, sink = blocks.Probe(), blocks.VectorSink()
    graph = graph_of(radio, sink)
    graph.connect(radio, probe)
    if placed:
        graph.place("radio", radio)
    graph.start()
    for name, value in (("center_frequency", 434e6 + 20), ("gain_db", 3), ("gain_db", None)):
        calls, count = len(soapy.log), probe.count
        until(lambda count=count: probe.count > count)
        setattr(radio, name, value)
        until(lambda calls=calls: len(soapy.log) > calls)
        until(lambda count=probe.count: probe.count > count + 2000)
    graph.stop()
    graph.wait()
    np.testing.assert_array_equal(sink.data.real, np.arange(len(sink.data)))
    assert list(dict.fromkeys(sink.data.imag)) == [433, 434, 30_434]
    assert soapy.log[-4:] == ["agc on", *CLOSING]
    first, (offset, frequency) = tagged(sink, "rx_freq")
    assert (first, frequency) == ((0, 433e6), 434e6)
    changed = np.argmax(sink.data.imag == 434)
    # By the radio's clock, no old sample follows the tag. Without one, those of the packet that
    # was being filled do. The slack is for a thread that is held up.
    assert changed <= offset < changed + 4000 if stamps else changed - 5000 < offset <= changed


def test_a_live_setting_that_is_refused_leaves_the_stream_and_its_tags_as_they_were(soapy):
    radio, sink = SoapySource(soapy(), center_frequency=433e6), blocks.VectorSink()
    graph = graph_of(radio, sink)
    with pytest.warns(CptdspWarning) as warned:
        graph.start()
        radio.center_frequency, radio.gain_db = 7e9, 70
        until(lambda: len(warned) == 2)
        graph.stop()
        graph.wait()
    assert "refused the frequency 7,000,000,000 Hz: PLL not locked" in str(warned[0].message)
    assert "took a gain of 50 dB, not 70" in str(warned[1].message)
    assert tagged(sink, "rx_freq") == [(0, 433e6)]


@pytest.mark.parametrize("report", ["code", "flag", "never"])
def test_timestamps_count_an_overflow_and_sigmf_keeps_it(soapy, tmp_path, report):
    address = soapy(stamps=1, lose_at=5000, lose=2345, report=report)
    radio = SoapySource(address, sample_rate=1e6)
    with pytest.warns(CptdspWarning, match="2,345 samples were lost after sample 5,000, as the r"):
        graph_of(radio, blocks.Head(9000), FileSink(tmp_path / "air")).run()
    assert (radio.lost, radio.gaps) == (2345, 1)
    copy = FileSource(tmp_path / "air")
    np.testing.assert_array_equal(copy.read().real, np.r_[:5000, 7345:11_345])
    assert tagged(copy, "gap") == [(5000, 2345)]
    start, resumed = tagged(copy, "rx_time")
    assert resumed[0] == 5000
    assert seconds(resumed) - seconds(start) == pytest.approx(7345e-6, abs=5e-7)
    captures = json.loads((tmp_path / "air.sigmf-meta").read_text())["captures"]
    assert captures[1]["core:global_index"] == 7345


@pytest.mark.parametrize("report", ["code", "flag"])
def test_without_timestamps_a_gap_has_no_size(soapy, tmp_path, report):
    radio = SoapySource(soapy(lose_at=5000, lose=2345, report=report))
    with pytest.warns(CptdspWarning, match="an unknown number of samples were lost after sample 5"):
        graph_of(radio, blocks.Head(9000), FileSink(tmp_path / "air")).run()
    assert (radio.lost, radio.gaps) == (0, 1)
    copy = FileSource(tmp_path / "air")
    assert tagged(copy, "gap") == [(5000, 0)]
    assert [offset for offset, _ in tagged(copy, "rx_time")] == [0, 5000]
    assert "global_index" not in (tmp_path / "air.sigmf-meta").read_text()


def test_a_clock_that_is_set_is_no_gap(soapy):
    assert tagged(received(SoapySource(soapy(stamps=1, leap_at=3000)), 6000), "gap") == []


def test_after_a_gap_the_blocks_downstream_still_get_whole_steps(soapy):
    class Rows(Sink):
        inputs = (Port("in", items=300),)
        starts = ()

        def work(self, x):
            self.starts += tuple(x.real[::300])
            assert np.all(np.diff(x.real.reshape(-1, 300)) == 1)
            if len(self.starts) > 30:
                self.finish()

    radio, rows = SoapySource(soapy(stamps=1, lose_at=5000, lose=2345)), Rows()
    with pytest.warns(CptdspWarning, match="were lost"):
        graph_of(radio, rows).run()
    assert rows.starts[14:18] == (4200, 4500, 7500, 7800)
    assert radio.lost == 7500 - 4800


@pytest.mark.parametrize("placed", PLACED_OR_NOT)
@pytest.mark.parametrize(
    ("key", "what"),
    [("gone_at", "went away: USB transfer failed"), ("silent_at", "fell silent for 0.5 s")],
)
def test_a_radio_that_fails_is_an_error_and_the_recording_is_kept(
    soapy, tmp_path, key, what, placed
):
    radio = SoapySource(soapy(**{key: 20_000}), timeout_s=0.5)
    graph = graph_of(radio, FileSink(tmp_path / "air"))
    if placed:
        graph.place("radio", radio)
    with pytest.raises(RadioError, match=f"after 20,000 samples, soapy://driver=cpt.* {what}"):
        graph.run()
    np.testing.assert_array_equal(FileSource(tmp_path / "air").read().real, np.arange(20_000))
    assert soapy.log[-3:] == CLOSING


def test_a_silent_radio_can_be_stopped_and_leaves_no_thread(soapy):
    threads = threading.active_count()
    graph = graph_of(SoapySource(soapy(silent_at=0), timeout_s=None), blocks.NullSink())
    graph.start()
    assert not graph.wait(0.1)
    graph.stop()
    assert graph.wait(3)
    assert (soapy.log[-3:], threading.active_count()) == (CLOSING, threads)


@pytest.mark.parametrize(
    ("settings", "what"),
    [
        ({"sample_rate": 50e6}, "refused the sample rate 50,000,000 Hz: rate out of range"),
        ({"center_frequency": 7e9}, "refused the frequency 7,000,000,000 Hz: PLL not locked"),
        ({"channel": 2}, "has no channel 2 to receive on; it has 2"),
    ],
)
def test_a_setting_that_is_refused_at_the_start_closes_the_radio(soapy, settings, what):
    with pytest.raises(RadioError, match=what):
        received(SoapySource(soapy(), **settings), 1)
    assert soapy.log == ["open", "close"]


def test_a_driver_that_is_not_installed(driver):
    with pytest.raises(RadioError, match=r"cannot open soapy://driver=cptdsp_absent: .*no match"):
        received(SoapySource("soapy://driver=cptdsp_absent"), 1)


@pytest.mark.parametrize("address", ["soapy://", "soapy://serial=1", "soapy://driver=", None])
def test_an_address_must_name_the_driver(address):
    with pytest.raises(ParameterError, match="write soapy://driver=NAME"):
        SoapySource(address)


def test_a_missing_library_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setattr(soapy_library, "_places", lambda: [None, tmp_path / "libSoapySDR.so"])
    with pytest.raises(RadioError, match=re.escape("`apt install soapysdr-module-rtlsdr`")):
        soapy_library.library.__wrapped__()


@pytest.mark.slow
def test_version_0_7_sets_up_its_stream_in_another_way(soapy, tmp_path, monkeypatch):
    old = soapy_library.Library(ctypes.CDLL(compiled("version_0_7", tmp_path)))
    monkeypatch.setattr(soapy_library, "library", lambda: old)
    sink = received(SoapySource(soapy(), channel=1), 2000)
    np.testing.assert_array_equal(sink.data.real, np.arange(2000))
    assert "stream CF32 1" in soapy.log
