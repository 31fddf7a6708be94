import pytest

from cptdsp.cpt.schemes import base


@pytest.fixture
def own_schemes(monkeypatch):
    """Whatever schemes a test defines are forgotten afterwards."""
    monkeypatch.setattr(base, "_CLASSES", dict(base.scheme_classes()))
