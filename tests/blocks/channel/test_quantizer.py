import numpy as np
import pytest

from cptdsp import ParameterError
from cptdsp.blocks import Quantizer
from tests.blocks.signals import noise


@pytest.mark.parametrize("bits", [1, 2, 8])
@pytest.mark.parametrize("mid_rise", [False, True])
def test_the_quantizer_picks_the_nearest_level(bits, mid_rise):
    x = noise(5000)
    levels = np.linspace(-1.5, 1.5, 2**bits, endpoint=False) + mid_rise * 1.5 / 2**bits
    nearest = levels[np.abs(x.view(np.float32)[:, None] - levels).argmin(axis=1)]
    y = Quantizer(bits, full_scale=1.5, mid_rise=mid_rise)(x)
    np.testing.assert_array_equal(y.view(np.float32), nearest)


def test_the_quantizer_clips_infinity_and_keeps_nan():
    y = Quantizer(8, dtype=np.float32)([np.inf, -np.inf, np.nan, 3e38])
    np.testing.assert_array_equal(y, [127 / 128, -1, np.nan, 127 / 128])


@pytest.mark.parametrize("options", [{"bits": 0}, {"bits": 25}, {"bits": 8, "full_scale": 0}])
def test_impossible_quantizers_are_refused(options):
    with pytest.raises(ParameterError, match="Quantizer"):
        Quantizer(**options)
