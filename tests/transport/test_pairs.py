import logging
import time

import numpy as np

from cptdsp import Flowgraph, Port, blocks
from cptdsp.transport.pairs import pipe_pair


def test_an_inserted_pipe_waits_in_silence(ipc, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("cptdsp"), "propagate", True)
    caplog.set_level(logging.INFO, "cptdsp")
    sink, source = pipe_pair(ipc, Port("out"))
    sender, receiver, kept = Flowgraph(), Flowgraph(), blocks.VectorSink()
    sender.connect(blocks.VectorSource(np.complex64([1, 2])), sink)
    receiver.connect(source, kept)
    receiver.start()
    time.sleep(0.8)
    sender.run()
    receiver.wait()
    assert kept.data.tolist() == [1, 2]
    assert "waiting" not in caplog.text
