"""Samples that were not made with the settings that `detect` is about to assume."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cptdsp import CptdspError, CptdspWarning, ParameterError
from cptdsp.cpt import Scenario
from cptdsp.experiments import detect, record, simulate, stream
from tests.transport.peers import new_address

PIPE = {"timeout_s": 100}


@contextlib.contextmanager
def sending(send):
    with new_address("ipc") as address, ThreadPoolExecutor() as pool:
        pool.submit(send, address)
        yield address


@pytest.mark.parametrize(
    ("fields", "options", "flags"),
    [
        ({"scheme": "u-cpt", "active": 12}, {}, "--scheme u-cpt"),
        ({"n2": 8, "rx_power_dbm": -100}, {}, "--n2 8 --rx-power-dbm -100"),
        ({"path_gains_db": [-100.0] * 9}, {}, "--path-gains FILE"),
        ({}, {"samples_per_symbol": 4}, "--sps 4"),
    ],
)
def test_a_pipe_names_the_flags_to_give(fields, options, flags):
    def send(address):
        record(address, Scenario(**fields), slots=100, pipe=PIPE, **options)

    with sending(send) as address, pytest.raises(ParameterError, match=f"give {flags} \\("):
        detect(address, pipe=PIPE)


def test_a_streamed_recording_is_checked_and_those_flags_are_enough(tmp_path):
    scenario = Scenario(scheme="a-cpt-f", active=12)
    record(tmp_path / "r", scenario, slots=500)

    def send(address):
        stream(tmp_path / "r", address, pipe=PIPE)

    with sending(send) as address, pytest.raises(ParameterError, match="give --scheme a-cpt-f "):
        detect(address, pipe=PIPE)
    with sending(send) as address:
        found = detect(address, {"scheme": "a-cpt-f"}, pipe=PIPE)
    assert found.digest == simulate(scenario, slots=500).digest


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({}, {"samples_per_symbol": 2}),
        ({}, {"samples_per_symbol": 4}),
        ({"active": 0}, {"samples_per_symbol": 4}),
        ({"scheme": "u-cpt"}, {}),
        ({"pilot": "zadoff-chu"}, {}),
        ({}, {"scale": 3}),
    ],
)
def test_symbols_unlike_the_scenario_are_warned_of(tmp_path, fields, options):
    record(tmp_path / "w.cf32", Scenario(**fields), slots=2000, **options)
    with pytest.warns(CptdspWarning) as caught:
        detect(tmp_path / "w.cf32")
    assert "does not look like aligned symbols" in str(caught[-1].message)


def test_honest_symbols_are_not(tmp_path):
    record(path := tmp_path / "w.cf32", Scenario(active=30), slots=2000)
    symbols = np.fromfile(path, np.complex64)
    symbols[[5, 900]] = np.nan, np.inf
    symbols.tofile(path)
    with pytest.warns(CptdspWarning, match="made 2 of the slots invalid") as caught:
        detect(path)
    assert len(caught) == 1
    record(tmp_path / "coarse", Scenario(active=500), slots=2000, format="cu8")
    assert detect(tmp_path / "coarse").slots == 2000


def test_another_scheme_for_a_recording(tmp_path):
    record(tmp_path / "s", Scenario(scheme="a-cpt-s"), slots=10)
    with pytest.raises(ParameterError, match=r"recorded with 2 antennas.* leave out --scheme"):
        detect(tmp_path / "s", {"scheme": "a-cpt-d"})
    record(tmp_path / "r", Scenario(scheme="a-cpt-r", design_active=9), slots=10)
    assert detect(tmp_path / "r", {"scheme": "a-cpt-d"}).slots == 10


def test_an_array_with_a_row_for_each_slot(tmp_path):
    np.save(tmp_path / "rows.npy", np.zeros((100, 4), np.complex64))
    with pytest.raises(ParameterError, match="save it flat"):
        detect(tmp_path / "rows.npy")


@pytest.mark.parametrize(("length", "fails"), [(100, True), (800, False)])
def test_a_sender_learns_that_only_part_of_a_short_stream_was_taken(tmp_path, length, fails):
    np.ones(800, np.complex64).tofile(tmp_path / "a.cf32")
    with new_address("ipc") as address, ThreadPoolExecutor() as pool:
        sender = pool.submit(stream, tmp_path / "a.cf32", address, pipe=PIPE)
        assert stream(address, tmp_path / "b.cf32", length=length, pipe=PIPE).samples == length
        stopped = pytest.raises(CptdspError, match="stopped reading after 100 items")
        with stopped if fails else contextlib.nullcontext():
            assert sender.result().samples == 800


def test_an_unknown_field_of_a_scenario():
    with pytest.raises(ParameterError, match="unknown setting 'K'; did you mean 'active'"):
        Scenario(K=5)
