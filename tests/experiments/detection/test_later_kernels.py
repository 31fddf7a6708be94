"""What a second core compiles is what `detect` goes on to ask for."""

import numba
import pytest

from cptdsp import cpt, experiments
from cptdsp.experiments.detection.later_kernels import later_kernels


@pytest.mark.slow
def test_each_example_has_the_types_of_the_real_call(tmp_path):
    path = tmp_path / "air.sigmf-meta"
    experiments.record(path, cpt.Scenario(), slots=2000, samples_per_symbol=4)
    experiments.detect(path)
    for kernel, arguments in later_kernels():
        assert tuple(map(numba.typeof, arguments)) in kernel.signatures, kernel
