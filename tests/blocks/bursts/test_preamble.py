import numpy as np
import pytest

from cptdsp import ParameterError, Tag
from cptdsp.blocks import PreambleDetector
from cptdsp.testing import check_block, run_block

PREAMBLE = np.exp(2j * np.pi * np.random.default_rng(0).random(100))


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex) / np.sqrt(2)


def with_copies(x, places, gain=1.0, frequency=0.0):
    for place in places:
        x[place : place + 100] += gain * PREAMBLE * np.exp(2j * np.pi * frequency * np.arange(100))
    return x.astype(np.complex64)


@pytest.mark.parametrize("frequency", [0, 0.0131, -0.05])
def test_copies_are_tagged_with_their_gain_and_frequency(frequency):
    places = [0, 100, 731, 1900]  # At both ends of the stream, and back to back.
    x = with_copies(1e-9 * noise(2000), places, 3e-6j, frequency)
    data, tags = check_block(PreambleDetector(PREAMBLE, max_offset=0.05), x)
    assert np.array_equal(data, x)
    assert [(tag.offset, tag.key) for tag in tags] == [(place, "preamble") for place in places]
    for tag in tags:
        assert tag.value["frequency"] == pytest.approx(frequency, abs=5e-5)
        assert tag.value["gain"] == pytest.approx(3e-6j, rel=0.015)
        assert tag.value["score"] == pytest.approx(1, abs=1e-3)


def test_detections_are_the_peaks_of_the_normalised_correlation():
    x = noise(30_000).astype(np.complex64)
    energy = np.convolve(abs(x) ** 2, np.ones(100), "valid")
    score = abs(np.correlate(x, PREAMBLE, "valid")) ** 2 / (100 * energy)
    peaks = [
        n for n in np.flatnonzero(score > 0.06) if score[n] == score[max(n - 99, 0) : n + 100].max()
    ]
    tags = run_block(PreambleDetector(PREAMBLE, threshold=0.06), x).tags
    assert len(peaks) > 30
    assert [tag.offset for tag in tags] == peaks
    assert [tag.value["score"] for tag in tags] == pytest.approx(score[peaks], rel=1e-4)


def test_a_copy_as_weak_as_the_noise_is_found_and_the_noise_is_not():
    places = list(range(500, 50_000, 1000))
    x = with_copies(noise(50_000), places, frequency=0.004)
    tags = run_block(PreambleDetector(PREAMBLE, threshold=0.25, max_offset=0.01), x).tags
    assert [tag.offset for tag in tags] == places
    assert np.mean([tag.value["score"] for tag in tags]) == pytest.approx(0.5, abs=0.03)


def test_silence_and_nan_hide_no_other_copy_and_tags_pass():
    x = with_copies(np.zeros(900, complex), [300, 600])
    x[[10, 299, 400]] = np.nan, np.inf, np.nan
    given = [Tag(0, "first", 1), Tag(899, "last", 2)]
    tags = check_block(PreambleDetector(PREAMBLE), x, tags=given).tags
    assert [tag.offset for tag in tags] == [0, 300, 600, 899]


def test_a_stream_shorter_than_the_preamble_passes():
    data, tags = run_block(PreambleDetector(PREAMBLE), np.ones(7))
    assert (data.tolist(), tags) == ([1] * 7, [])


@pytest.mark.parametrize(
    ("preamble", "options", "message"),
    [
        ([1], {}, "2 or more"),
        ([0, 0], {}, "not all zero"),
        ([1, np.nan], {}, "finite"),
        ("barker", {}, "numbers"),
        ([1, 1], {"threshold": 1.5}, "threshold"),
        ([1, 1], {"max_offset": -1}, "max_offset"),
        (np.ones(100_000), {"max_offset": 0.5}, "too long"),
    ],
)
def test_bad_settings(preamble, options, message):
    with pytest.raises(ParameterError, match=message):
        PreambleDetector(preamble, **options)
