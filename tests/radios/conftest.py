"""The radios of the tests: a SoapySDR driver that they compile, and an rtl_tcp server."""

import contextlib
from pathlib import Path

import pytest

from tests.radios.helpers import compiled
from tests.radios.server import Server


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soapy")
    compiled("driver", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield folder


class Soapy:
    """Makes addresses of the test driver, and reads what it noted."""

    def __init__(self, folder: Path):
        self._log, self.air = folder / "driver.log", folder / "air.cf32"

    def __call__(self, **keys):
        keys = {"driver": "cptdsp_test", "log": self._log, "air": self.air, **keys}
        return "soapy://" + ",".join(f"{key}={value}" for key, value in keys.items())

    @property
    def log(self):
        return self._log.read_text().splitlines() if self._log.exists() else []


@pytest.fixture
def soapy(driver, tmp_path):
    return Soapy(tmp_path)


@pytest.fixture
def serve():
    """Starts servers, which end with the test."""
    with contextlib.ExitStack() as servers:
        yield lambda *data, **how: servers.enter_context(contextlib.closing(Server(*data, **how)))
