"""Cells run in a real Jupyter kernel, as a front end runs them."""

import base64
import io
import json
import queue
import re
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

pytestmark = pytest.mark.slow

TOUR = Path(__file__).parents[2] / "flowgraphs" / "tour.ipynb"
IMPORTS = "import numpy as np, threading, time\nfrom cptdsp import *\n"
# Ours are plain ones. The kernel's own ZeroMQ starts a subclass with its first large picture.
THREADS = "sum(type(each) is threading.Thread for each in threading.enumerate())"
ENDLESS = """
graph, played = Flowgraph(seed=1), blocks.Throttle(1e5)
graph.connect(noise := blocks.NoiseSource(), played, plot.TimeScope())
"""


class Notebook:
    """Keeps each picture's versions, by the identifier under which it was displayed."""

    def __init__(self, folder):
        from jupyter_client.manager import start_new_kernel

        self.manager, self.client = start_new_kernel(cwd=str(folder))
        self.pictures = {}

    def send(self, code, cell=None):
        request = self.client.session.msg("execute_request", {"code": code, "silent": False})
        request["content"]["stop_on_error"] = False
        request["metadata"] = {"cellId": cell} if cell else {}
        self.client.shell_channel.send(request)
        self.request, self.is_idle = request["header"]["msg_id"], False
        self.shown, self.text, self.captions, self.error = [], "", "", None

    def listen_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, (self.text, self.error)
            try:
                self._note(self.client.get_iopub_msg(timeout=0.1))
            except queue.Empty:
                continue

    def _note(self, message):
        kind, content = message["msg_type"], message["content"]
        name = content.get("transient", {}).get("display_id")
        if kind == "update_display_data":
            self.pictures[name].append(content["data"]["image/png"])
        elif kind in ("display_data", "execute_result"):
            self.shown.append(self.pictures.setdefault(name, []) if name else content["data"])
            self.captions += content["data"].get("text/plain", "")
        elif kind == "stream":
            self.text += content["text"]
        elif kind == "error":
            self.error = f"{content['ename']}: {content['evalue']}"
        elif kind == "status" and message["parent_header"].get("msg_id") == self.request:
            self.is_idle = content["execution_state"] == "idle"

    def run(self, code, cell=None, fails=None):
        self.send(code, cell)
        self.listen_until(lambda: self.is_idle)
        assert fails in self.error if fails else self.error is None, self.error
        return self.shown

    def value(self, code):
        return self.run(code)[-1]["text/plain"]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory, process_mark):
    folder = tmp_path_factory.mktemp("jupyter")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "TMPDIR"):
            patch.setenv(name, str(folder))
        patch.delenv("MPLBACKEND", raising=False)
        notebook = Notebook(folder)
    yield notebook
    notebook.client.stop_channels()
    notebook.manager.shutdown_kernel(now=True)


@pytest.fixture
def notebook(kernel, tmp_path):
    kernel.run(f"{IMPORTS}import os; os.chdir({str(tmp_path)!r})")
    return kernel


def has_ink(png):
    from matplotlib import image

    return image.imread(io.BytesIO(base64.b64decode(png))).std() > 0.05


def test_the_tour_runs_and_each_cell_runs_twice(notebook, tmp_path):
    import nbformat

    tour = nbformat.read(TOUR, 4)
    nbformat.validate(tour)
    kinds = []
    for cell in (cell for cell in tour.cells if cell.cell_type == "code"):
        assert cell.outputs == []
        count = len(notebook.run(cell.source, cell.id))
        assert len(notebook.run(cell.source, cell.id)) == count
        assert notebook.text == ""
        for output in notebook.shown:
            if isinstance(output, list):
                assert has_ink(output[-1])
                kinds.append("scope")
            else:
                assert " at 0x" not in json.dumps(output)
                kinds += [kind.split("/")[1] for kind in output if kind != "text/plain"]
    assert kinds == ["svg+xml", "scope", "scope", "html", "html", "png", *["html"] * 4]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "code",
    [
        "graph.run()",
        "with graph: time.sleep(200)",
        "for chunk in graph.chunks(played): pass",
        "graph.place('far', *graph._blocks); graph.run()",
    ],
)
def test_a_scope_updates_in_place_until_an_interrupt(notebook, tmp_path, code):
    threads = notebook.value(THREADS)
    notebook.send(ENDLESS + code)
    notebook.listen_until(lambda: notebook.shown and len(set(notebook.shown[0])) >= 2)
    notebook.manager.interrupt_kernel()
    notebook.listen_until(lambda: notebook.is_idle)
    assert "KeyboardInterrupt" in notebook.error
    [versions] = notebook.shown
    assert has_ink(versions[-1])
    assert "running" not in notebook.value("graph")
    assert notebook.value(THREADS) == threads
    assert psutil.Process(notebook.manager.provisioner.pid).children() == []
    assert list(tmp_path.iterdir()) == []


def test_a_cell_takes_over_from_the_graph_that_it_left_running(notebook, tmp_path):
    code = ENDLESS + (
        "graph.connect(played, captures.FileSink('x.sigmf-meta'))\n"
        f"graph.connect(played, transport.PipeSink('ipc://{tmp_path}/p', pattern='pub'))\n"
        "graph.start()\n"
    )
    [versions] = notebook.run(code, "start")
    notebook.listen_until(lambda: len(set(versions)) >= 2)
    # Another cell has no say over it.
    notebook.run("first = graph")
    notebook.run("list(Flowgraph().chunks(blocks.VectorSource([1])))")
    assert "running" in notebook.value("first")
    notebook.run(code + "time.sleep(0.3)", "start")
    assert "stopping the flowgraph that this cell started before" in notebook.text
    assert "running" not in notebook.value("first")
    notebook.run("graph.stop(); graph.wait()")
    [kept] = (tmp_path / "earlier").iterdir()
    assert sorted(path.name for path in kept.iterdir()) == ["x.sigmf-data", "x.sigmf-meta"]
    # It has the same seed, and ran for longer.
    old, new = (np.fromfile(each / "x.sigmf-data", np.complex64) for each in (kept, tmp_path))
    assert len(old) > len(new) > 0
    assert np.array_equal(old[: len(new)], new)


def test_a_second_run_loses_no_file(notebook, tmp_path):
    code = """
graph, source = Flowgraph(), blocks.VectorSource(np.float32([{}, 0]))
graph.connect(source, captures.FileSink("x.npy"))
graph.connect(source, plot.TimeScope("x.png"))
graph.run()"""
    for value in range(3):
        [[picture]] = notebook.run(code.format(value), "write")
        assert has_ink(picture)
    assert "the earlier x.npy is now in" in notebook.text
    assert sorted(np.load(path)[0] for path in tmp_path.rglob("x.npy")) == [0, 1, 2]
    assert len(list(tmp_path.rglob("*.png"))) == 1
    for name in ("x.png", "x.npy"):
        (tmp_path / name).write_text("mine")
        notebook.run(code.format(9), "write", fails=f"{name} exists")
        assert (tmp_path / name).read_text() == "mine"
    twice = "for _ in 'ab': experiments.stream('y.cf32', 'z.cf32')"
    notebook.run(f"np.complex64([1]).tofile('y.cf32')\n{twice}", fails="z.cf32 exists")


def test_a_cell_replaces_its_connections_and_the_noise_stays(notebook):
    notebook.run("graph, head, sink = Flowgraph(1), blocks.Head(5), blocks.VectorSink()")
    first = "graph.connect(blocks.NoiseSource(), head, sink); graph.place('far', head)"
    second = "graph.connect(blocks.NoiseSource(), blocks.Head(9), plot.TimeScope())"
    notebook.run(first)
    notebook.run(second, "second")
    data = notebook.value("graph.run(); sink.data")
    notebook.run(second + " # edited", "second")
    notebook.run(first)
    assert notebook.value("graph.run(); sink.data") == data
    assert len(notebook.shown) == 2
    notebook.run("graph.connect(blocks.NoiseSource(), sink)", fails="already fed")


def test_scopes_appear_in_the_order_in_which_they_were_made(notebook):
    code = """
graph, head, noisy = Flowgraph(1), blocks.Head(5), blocks.AWGN()
graph.connect(blocks.ToneSource(0.1), head, noisy, blocks.Magnitude(), plot.TimeScope(title="1"))
graph.connect(noisy, plot.TimeScope(title="2"))
graph.connect(head, plot.TimeScope(title="3"))
graph.run()
"""
    notebook.run(code)
    assert re.findall(r"(\d): no items yet", notebook.captions) == ["1", "2", "3"]


def test_a_redefined_kernel_or_scheme_counts(notebook):
    code = """
class Gain(KernelBlock):
    @kernel
    def kernel(position, x, y):
        for n in range(len(x)):
            y[n] = {0} * x[n]

class Mine(type(cpt.Scenario(scheme="u-cpt").model)):
    name = "mine"
    uplink_symbols = {0}

print(int(Gain()([1])[0].real), cpt.Scenario(scheme="mine").model.uplink_symbols)"""
    for number in (2, 3):
        notebook.run(code.format(number), "define")
        assert notebook.text == f"{number} {number}\n"
