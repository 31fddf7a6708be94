"""Runs pipes of every kind, takes the network away, and prints when and how each end failed.

It must be started in a network namespace of its own, whose loopback it takes down.
"""

import json
import os
import subprocess
import sys
import threading
import time

import zmq

from cptdsp import blocks
from cptdsp.transport import PipeSink, PipeSource
from tests.transport.peers import Gate, Radio, header, ramp, start

ANY_PORT = "tcp://127.0.0.1:*"
CONTEXT = zmq.Context()


def keep_doing(step):
    def loop():
        while True:
            step()

    threading.Thread(target=loop, daemon=True).start()


def stock(kind, address=None):
    """A socket as GNU Radio makes it, with no keepalive."""
    peer = CONTEXT.socket(kind)
    peer.rcvhwm = 1
    peer.connect(address) if address else peer.bind(ANY_PORT)
    return peer


def start_pipes():
    graphs, idle = {}, []

    def sender(name, source, **options):
        graphs[name] = start(source, out := PipeSink(ANY_PORT, **options), chunk=10_000)
        return out.address

    def receiver(name, address, **options):
        graphs[name] = start(PipeSource(address, **options), blocks.NullSink())

    for pattern in ("push", "req"):
        address = sender(f"{pattern} to ours", Radio(), pattern=pattern)
        receiver(f"{pattern} from ours", address, pattern=pattern)
    keep_doing(stock(zmq.PULL, sender("to stock", Radio(), receiver_may_leave=True)).recv)
    slow = stock(zmq.PULL, sender("to slow stock", blocks.NullSource()))
    keep_doing(lambda: (slow.recv(), time.sleep(0.5)))
    idle.append(stock(zmq.PULL, sender("to paused stock", blocks.NullSource())))
    paused = PipeSource(sender("to paused ours", blocks.NullSource()))
    idle.append(start(paused, Gate(), blocks.NullSink()))
    asking = stock(zmq.REQ, sender("req to stock", Radio(), pattern="req"))
    keep_doing(lambda: (asking.send(b""), asking.recv()))
    for pattern, kind in (("push", zmq.PUSH), ("pub", zmq.XPUB), ("req", zmq.REP)):
        idle.append(peer := stock(kind))
        receiver(f"{pattern} from stock", peer.last_endpoint.decode(), pattern=pattern)
        if pattern != "push":
            peer.recv()
        peer.send(header(0) + ramp(4).tobytes())
    return graphs, idle


def loopback(state):
    subprocess.run(["ip", "link", "set", "lo", state], check=True)


def main():
    assert os.readlink("/proc/self/ns/net") != sys.argv[1], "this is the caller's network"
    loopback("up")
    graphs, _idle = start_pipes()
    failures = {}

    def note_failure(name):
        try:
            graphs[name].wait()
        except Exception as error:
            failures[name] = (time.monotonic(), str(error))

    for name in graphs:
        threading.Thread(target=note_failure, args=(name,), daemon=True).start()
    # A short outage, and then a wait that outlasts the limit, must do no harm.
    time.sleep(1)
    loopback("down")
    time.sleep(2)
    loopback("up")
    time.sleep(9)
    cut = time.monotonic()
    loopback("down")
    while len(failures) < len(graphs) and time.monotonic() < cut + 15:
        time.sleep(0.1)
    results = {name: (at - cut, text) for name, (at, text) in failures.items()}
    print(json.dumps({name: results.get(name) for name in graphs}), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
