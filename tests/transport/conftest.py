import pytest

from cptdsp.transport import create_keys
from tests.transport.peers import new_address

# It runs in GNU Radio's own Python.
collect_ignore = ["stock_peer.py"]


@pytest.fixture(params=["tcp", "ipc"])
def address(request):
    with new_address(request.param) as text:
        yield text


@pytest.fixture
def ipc():
    with new_address("ipc") as text:
        yield text


@pytest.fixture
def tcp():
    with new_address("tcp") as text:
        yield text


@pytest.fixture
def keys(tmp_path):
    """Return the arguments of an end, given who it is and whom it trusts."""
    files = {name: create_keys(tmp_path / name) for name in ("radio", "lab", "other")}
    return lambda own, peer: {"secret_key": files[own][1], "peer_key": files[peer][0]}
