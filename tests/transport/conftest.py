import pytest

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
