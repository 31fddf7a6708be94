import json
import subprocess

import numpy as np
import pytest
from scipy import signal

from cptdsp import ParameterError
from cptdsp.blocks import MatchedFilter, PulseShaper, root_raised_cosine
from tests.blocks.signals import assert_close, noise


@pytest.mark.parametrize("samples_per_symbol", [2, 2.4, 5])
@pytest.mark.parametrize("rolloff", [0.2, 0.25, 0.5, 1])
def test_the_power_spectrum_is_a_raised_cosine(samples_per_symbol, rolloff):
    taps = root_raised_cosine(samples_per_symbol, rolloff=rolloff, span=200)
    frequency, response = signal.freqz(taps, fs=samples_per_symbol)
    slope = np.clip((frequency - (1 - rolloff) / 2) / rolloff, 0, 1)
    assert_close(np.abs(response) ** 2, samples_per_symbol * np.cos(np.pi / 2 * slope) ** 2, 1e-3)
    np.testing.assert_array_equal(taps, taps[::-1])


def test_no_rolloff_is_a_sinc():
    sinc = np.sinc(np.arange(-8, 9) / 4)
    assert_close(root_raised_cosine(4, rolloff=0, span=4), sinc / np.linalg.norm(sinc))


def test_the_taps_match_gnuradio(gnuradio_python):
    # At this roll-off two taps fall where the usual formula is 0 / 0.
    script = (
        "from gnuradio.filter import firdes; print(list(firdes.root_raised_cosine(1,4,1,.25,49)))"
    )
    done = subprocess.run([gnuradio_python, "-c", script], capture_output=True, check=True)
    theirs = np.array(json.loads(done.stdout))
    assert_close(root_raised_cosine(4, rolloff=0.25), theirs / np.linalg.norm(theirs))


def test_the_blocks_match_scipy():
    x = noise(300)
    taps = root_raised_cosine(4, rolloff=0.2, span=6)
    assert_close(PulseShaper(4, rolloff=0.2, span=6)(x), signal.upfirdn(taps, x, 4)[:1200])
    taps = root_raised_cosine(2.5, rolloff=0.2, span=6)
    assert_close(MatchedFilter(2.5, rolloff=0.2, span=6)(x), signal.lfilter(taps, 1, x))


@pytest.mark.parametrize(("samples_per_symbol", "span"), [(2, 12), (3, 13), (8, 12)])
def test_symbols_come_back_span_symbols_late(samples_per_symbol, span):
    symbols = noise(500)
    waveform = PulseShaper(samples_per_symbol, span=span)(np.pad(symbols, (0, span)))
    back = MatchedFilter(samples_per_symbol, span=span, decimation=samples_per_symbol)(waveform)
    assert_close(back[span:], symbols, 0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: root_raised_cosine(0.5), "samples_per_symbol"),
        (lambda: root_raised_cosine(4, rolloff=35), "rolloff .* at most 1"),
        (lambda: root_raised_cosine(4, span=0), "span"),
        (lambda: MatchedFilter(1e12), "shorten the span"),
        (lambda: PulseShaper(2.5), "whole number"),
    ],
)
def test_impossible_pulses_are_refused(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
