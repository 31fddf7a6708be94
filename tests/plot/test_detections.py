import numpy as np
import pytest

from cptdsp import CptdspWarning, Tag, testing
from cptdsp.experiments import detect
from cptdsp.experiments.shared.slot_tables import Timeline
from cptdsp.plot import detections_figure


def test_columns_summarise_their_slots_and_show_the_missing_ones():
    k = np.random.default_rng(1).integers(-1, 9, 4000).astype(np.int32)
    timeline = Timeline("k")
    testing.run_block(timeline, k, tags=[Tag(0, "slot", 500), Tag(1000, "slot", 2500)])
    edges, mean, least, most, missing = timeline.columns()
    by_column = np.ma.masked_less(np.insert(k, 1000, np.full(1000, -1)).reshape(-1, 8), 0)
    assert edges.tolist() == list(range(500, 5501, 8))
    for got, wanted in (mean, by_column.mean), (least, by_column.min), (most, by_column.max):
        np.testing.assert_allclose(got, wanted(axis=1).astype(float).filled(np.nan))
    assert missing == pytest.approx(by_column.mask.mean(axis=1))


@pytest.mark.parametrize("counts", [[2, np.nan, 7], [np.nan]])
def test_the_figure_shows_each_k_and_marks_an_invalid_slot(tmp_path, counts):
    np.repeat(np.sqrt(1e-11) * np.sqrt(counts), 6).astype("c8").tofile(tmp_path / "x.cf32")
    with pytest.warns(CptdspWarning, match="invalid"):
        figure = detections_figure(detect(tmp_path / "x.cf32", {"scheme": "u-cpt"}))
    drawn = {patch.get_label(): patch.get_data().values for patch in figure.axes[0].patches}
    np.testing.assert_array_equal(drawn["detected K"], counts)
    np.testing.assert_array_equal(drawn["lost or invalid slots"], np.isnan(counts))
    figure.savefig(tmp_path / "k.png")
