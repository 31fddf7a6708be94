"""Third-party recordings against the values in their manifests."""

import json
import warnings

import numpy as np
import pytest

from cptdsp.captures import CaptureError, FileSource, mean_power
from tests.captures.makers import played


def manifest(shared, folder):
    return json.loads((shared / folder / "manifest.json").read_text())


@pytest.mark.parametrize("index", range(15))
def test_a_public_recording_matches_its_manifest(shared, index):
    entry = manifest(shared, "captures")["captures"][index]
    path, expected = shared / "captures" / entry["files"][0]["file"], entry["expected"]
    format = entry["datatype"] if entry["caller_must_give"] else None
    if format:
        with pytest.raises(CaptureError, match="--format"):
            FileSource(path)
    source = FileSource(path, format=format)
    info = source.info
    assert (info.format, info.is_complex) == (entry["datatype"], expected["is_complex"])
    assert (info.samples, info.channels) == (expected["sample_count"], expected["channels"])
    assert info.center_frequency == expected["center_frequency"]
    # No tool writes "2M4", so the manifest accepts an unknown rate there.
    assert info.sample_rate == (None if "2M4" in path.name else expected["sample_rate"])
    np.testing.assert_allclose(mean_power(source), expected["mean_power"], rtol=1e-6)

    sink = played(path, format=format)
    by_channel = sink.data.reshape(info.samples, info.channels).T
    np.testing.assert_allclose(
        by_channel[:, :4], np.dot(expected["first_4_samples"], [1, 1j]), 1e-6
    )
    np.testing.assert_allclose(by_channel[:, -1], np.dot(expected["last_sample"], [1, 1j]), 1e-6)
    assert sum(tag.key == "annotation" for tag in sink.tags) == expected.get("annotation_count", 0)


@pytest.mark.parametrize("index", range(9))
def test_a_gnu_radio_metadata_file_matches_its_manifest(shared, index):
    entry = manifest(shared, "gnuradio")["meta"][index]
    k = np.arange(entry["total_items"])
    ramp = (7 * k - 1j * (7 * k + 1)) / 32768 if "ci16" in entry["name"] else k - 1j * (k + 0.5)
    first = entry["segments"][0]
    for name in filter(None, (entry["data_file"], entry["header_file"])):
        with warnings.catch_warnings(record=True, action="always") as caught:
            sink = played(shared / "gnuradio" / name)
        assert ["not closed" in str(w.message) for w in caught] == [True] * ("unclosed" in name)
        np.testing.assert_array_equal(sink.data, ramp)
        stated = {
            "rx_rate": first["header"]["rx_rate"],
            "rx_time": tuple(first["header"]["rx_time"]),
        }
        assert {t.key: t.value for t in sink.tags if t.offset == 0} == stated | first["extra"]


def test_gnu_radios_stale_and_repeated_values_make_no_tags(shared):
    tags = played(shared / "gnuradio/meta/cf32_tags_inline.dat").tags
    assert tags[3:] == [(100, "rx_freq", 434e6), (200, "rx_time", (1700000001, 0.5))]
    assert len(played(shared / "gnuradio/meta/cf32_inline.dat").tags) == 2


@pytest.mark.parametrize("index", range(3))
def test_a_gnu_radio_wav_file_matches_its_manifest(shared, index):
    entry = manifest(shared, "gnuradio")["wav"][index]
    source = FileSource(shared / "gnuradio" / entry["file"])
    k = np.arange(256)
    ramp = np.stack([(k - 128) / 128, (128 - k) / 512], axis=1).ravel()
    values = source.read().view(np.float32)
    assert source.info.sample_rate == entry["sample_rate"]
    # GNU Radio's full scale is one step below ours.
    full = 2 ** (entry["bits"] - 1)
    values = values * (full / (full - 1)) if entry["format_code"] == 1 else values
    np.testing.assert_allclose(values, ramp, rtol=0, atol=entry["tolerance"])
