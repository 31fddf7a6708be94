import pytest
from hypothesis import given, strategies as st

from cptdsp.captures.names import parse_name


@pytest.mark.parametrize(
    ("name", "rate", "frequency"),
    [
        ("g001_433.92M_250k.cu8", 250e3, 433.92e6),
        ("G002_868M_1024K.CU8", 1024e3, 868e6),
        ("door_250k.cu8", 250e3, None),
        ("take_2_315M_250k.cu8", 250e3, 315e6),
        ("2020-01-15_433M_1000k.cs16", 1e6, 433e6),
        ("a.b_1.09GHz_2Msps.cs8", 2e6, 1.09e9),
        ("x_433920000Hz_250000sps.cu8", 250e3, 433.92e6),
        ("gqrx_20240102_030405_145800000_1800000_fc.raw", 1.8e6, 145.8e6),
        ("sigdigger_20240102_030405Z_250000_433920000_float32_iq.raw", 250e3, 433.92e6),
        ("sigdigger_250000_433920000_float32_iq.raw", 250e3, 433.92e6),
        ("RTL-SDR-20191226_110211-433_806MHz-1MSps-1MHz_btnC.complex16s", 1e6, 433.806e6),
        ("HackRF-20200101_000000-2_44GHz-2_5MSps.complex", 2.5e6, 2.44e9),
        ("USRP-433,92MHz-250KSps-250KHz.complex32s", 250e3, 433.92e6),
        ("name-f4.339200e+08-s2.000000e+06-t20240102030405.cfile", 2e6, 433.92e6),
        ("SDRSharp_20130920_101500Z_3500kHz_IQ.wav", None, 3.5e6),
        ("SDRSharp_20240102_030405Z_100300000Hz_IQ.wav", None, 100.3e6),
        ("HackRF_20240102_030405Z_915000kHz_IQ.wav", None, 915e6),
        ("HDSDR_20240102_030405Z_7100kHz_RF.wav", None, 7.1e6),
        ("SDRuno_20240102_030405Z_14200kHz.wav", None, 14.2e6),
        ("SDRconnect_IQ_20240102_030405_98500000HZ.wav", None, 98.5e6),
        ("baseband_137100000Hz_03-04-05_02-01-2024.wav", None, 137.1e6),
        ("20240102T030405Z_77500_DL0ABC_iq.wav", None, 77500),
        ("04-Mar-2024 050607.123 137.900MHz 000.wav", None, 137.9e6),
        ("04-Mär-2024 050607.123 7,100MHz.wav", None, 7.1e6),
        ("2024-03-04_05-06-07-250_6000000SPS_1701300000Hz.s8", 6e6, 1701.3e6),
        ("cupboard.sr400.cf32", 400, None),
        ("fs_2MHz_fc_915MHz.cf32", 2e6, 915e6),
        ("wifi_2437MHz_bw_20MHz.cf32", None, 2437e6),
        # Numbers that are something else, or that could be read in two ways.
        ("dot11n_65mbps.dat", None, None),
        ("rtlsdr_868.625M_2M4_issue48.cu8", None, 868.625e6),
        ("capture_2M.cu8", None, None),
        ("first_100k_samples.cf32", None, None),
        ("key_433_92M_2_4Msps.cu8", None, None),
        ("433M_868M_250k_1024k.cu8", None, None),
        ("beep_440Hz.wav", None, None),
    ],
)
def test_a_name_gives_what_it_states_and_no_more(name, rate, frequency):
    assert parse_name(name)[:2] == (rate, frequency)


def test_only_a_utc_stamp_gives_a_time():
    assert parse_name("HDSDR_20010909_014640Z_7100kHz_RF.wav").time == (10**9, 0)
    assert parse_name("RTL-SDR-20010909_014640-433MHz-1MSps.complex").time is None
    assert parse_name("HDSDR_20019999_014640Z_7100kHz_RF.wav").time is None


@given(st.lists(st.sampled_from([*"0912._-, kMG", "Hz", "sps", "-f", "-s", "e+9", "sr", ".cu8"])))
def test_any_name_gives_finite_values_or_none(parts):
    assert all(value is None or 0 <= value <= 1e12 for value in parse_name("".join(parts))[:2])
