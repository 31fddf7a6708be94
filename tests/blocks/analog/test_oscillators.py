import numpy as np
import pytest

from cptdsp import Flowgraph, ParameterError, Tag
from cptdsp.blocks import FrequencyShift, VectorSink, VectorSource
from cptdsp.testing import run_block
from tests.blocks.signals import assert_close, noise


@pytest.mark.parametrize("frequency", [0, 123_456.7, -1e6, 1.2e6, 0.01])
def test_the_shift_follows_the_formula_to_the_end_of_a_long_run(frequency):
    x = noise(1_000_000)
    y = FrequencyShift(frequency, sample_rate=2.4e6, phase_deg=-30)(x)
    phase = 2 * np.pi * frequency / 2.4e6 * np.arange(len(x)) - np.pi / 6
    assert_close(y, x * np.exp(1j * phase), 3e-7)


def test_the_phase_does_not_jump_when_the_frequency_changes():
    shift = FrequencyShift(0.01)
    before = shift(np.ones(333))
    shift.frequency = -0.2
    y = np.concatenate([before, shift(np.ones(400))])
    assert_close(np.angle(y[1:] / y[:-1]) / (2 * np.pi), np.repeat([0.01, -0.2], [333, 399]))


@pytest.mark.parametrize("options", [{"frequency": 0.1}, {"frequency": 1e5, "sample_rate": 1e6}])
def test_the_center_frequency_tag_is_corrected(options):
    tags = [Tag(0, "rx_freq", 433e6), Tag(0, "rx_rate", 1e6), Tag(5, "mark", 1)]
    moved = run_block(FrequencyShift(**options), noise(10), tags=tags).tags
    assert moved == [Tag(0, "rx_freq", 432.9e6), *tags[1:]]


def test_hertz_without_a_sample_rate_are_refused():
    with pytest.raises(ParameterError, match="give the stream's true rate as sample_rate"):
        FrequencyShift(25e3)


def test_a_refused_frequency_leaves_the_old_one():
    shift = FrequencyShift(100, sample_rate=1e3)
    with pytest.raises(ParameterError, match="beyond the sample rate"):
        shift.frequency = -2e3
    assert shift.frequency == 100


def test_retuning_in_a_run_tags_the_new_center_frequency():
    class Retuned(FrequencyShift):
        def work(self, x):
            self.frequency = 10 if self.position < 8 else -30
            return super().work(x)

    graph, sink = Flowgraph(), VectorSink()
    source = VectorSource(noise(16), tags=[Tag(0, "rx_freq", 5e3)])
    graph.connect(source, Retuned(0, sample_rate=100), sink)
    graph.run(chunk=1)
    assert sink.tags == [Tag(0, "rx_freq", 4990), Tag(8, "rx_freq", 5030)]
