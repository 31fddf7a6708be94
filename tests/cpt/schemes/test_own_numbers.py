import numpy as np
import pytest

from cptdsp import Flowgraph, blocks, cpt


@pytest.mark.usefixtures("own_schemes")
@pytest.mark.parametrize("limit", [None, 90])
def test_a_device_that_knows_its_number_can_send_its_own_signature(limit):
    signatures = np.exp(1j * np.outer(np.arange(7), np.arange(4)))

    class Signing(cpt.Scheme):
        name, coherent, knows_number, slope = "signing", False, True, 1.0

        def wire_device(self, device):
            device.connect(device["device"], cpt.SignatureMapper(signatures), device["uplink"])

    cell = cpt.Cell(
        cpt.Scenario(scheme="signing", devices=7, n1=0, peak_power_dbm=limit), [2, 0, 5]
    )
    graph, who, sent = Flowgraph(1), blocks.VectorSink(), blocks.VectorSink()
    graph.connect(cell["received"], blocks.NullSink())
    graph.connect(cell["count"], blocks.NullSink())
    graph.connect(cell.air.selector, who)
    graph.connect(cell.device["uplink"], sent)
    graph.run()
    assert len(who.data) == 7
    np.testing.assert_allclose(sent.data, signatures[who.data].ravel(), atol=1e-6)


def test_other_schemes_have_no_such_port():
    air, device = cpt.Air(cpt.Scenario()), cpt.Device(cpt.Scenario())
    assert "device" not in [port.name for port in (*air.outputs, *device.inputs)]
