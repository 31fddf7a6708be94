"""Both directions of the channel, against NumPy."""

import numpy as np
import pytest

from cptdsp import cpt
from cptdsp.testing import check_block
from tests.cpt.cases import COUNT, LENGTHS, SHAPES, SLOT, close, noise


@LENGTHS
def test_channels_and_energy(n):
    h, broadcast, bursts = noise(len(SLOT)), noise(len(COUNT), n), noise(len(SLOT), n)
    in_slot = np.arange(len(COUNT))[:, None] == SLOT
    down = check_block(cpt.DownlinkChannel(n), broadcast.ravel(), COUNT, h)
    close(down.data, h[:, None] * broadcast[SLOT])
    close(cpt.UplinkChannel(n)(bursts.ravel(), COUNT, h), in_slot @ (h[:, None] * bursts))
    close(cpt.EnergyMeter(n)(bursts.ravel(), COUNT), in_slot @ (abs(bursts) ** 2).sum(axis=1))


def test_a_million_equal_bursts_add_up_without_bias():
    x = (1.57e-6 * (1 + 0.01 * noise(10**6))).astype(np.complex64)
    [total] = cpt.UplinkChannel(1)(x, [len(x)], np.ones(len(x)))
    assert total == pytest.approx(x.sum(dtype=complex), rel=2e-6)


@SHAPES
def test_both_directions_of_the_channel(symbols, antennas):
    h, bursts = noise(len(SLOT), antennas), noise(len(SLOT), symbols)
    beacons = noise(len(COUNT), antennas, symbols)
    heard = cpt.ArrayDownlinkChannel(symbols, antennas=antennas)(beacons.ravel(), COUNT, h.ravel())
    close(heard, np.einsum("im,imn->in", h, beacons[SLOT]))
    received = cpt.ArrayUplinkChannel(symbols, antennas=antennas)(bursts.ravel(), COUNT, h.ravel())
    close(received, np.einsum("is,im,in->smn", np.eye(len(COUNT))[SLOT], h, bursts))
