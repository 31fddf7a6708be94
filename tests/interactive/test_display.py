"""Reprs, diagrams, tables and signatures, which need no kernel."""

import inspect
import itertools
import json
import pickle
import pydoc
import random
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.typing import ArrayLike

from cptdsp import Block, Flowgraph, Port, blocks, captures, cpt, experiments
from cptdsp.interactive.tables import Rows
from cptdsp.runtime.plan.layout import lay_out
from tests.public_surface import public_names

MARKUP = "<b>&amp;\"'$x$"


def texts(markup):
    return list(ElementTree.fromstring(markup).itertext())


def table(result):
    rows = ElementTree.fromstring(result._repr_html_()).find("table").iter("tr")
    return [["".join(cell.itertext()) for cell in row] for row in rows]


def test_a_block_shows_the_call_that_made_it():
    fir = blocks.FIRFilter(np.ones(64), decimation=2, dtype=np.float32).named("low")
    assert repr(fir) == "FIRFilter(<64 float64>, decimation=2, dtype=np.float32).named('low')"
    assert repr(blocks.VectorSource([0] * 1000)["out"]) == "VectorSource(<1000 items>)['out']"
    noise = blocks.AWGN(0.1)
    noise.power = 2
    assert repr(noise) == repr(pickle.loads(pickle.dumps(noise))) == "AWGN(2.0)"


def test_a_graph_draws_its_names_types_and_rates_also_while_it_runs():
    graph, thin = Flowgraph(3), blocks.Function(np.conj).named(MARKUP + "\0")
    graph.connect(blocks.NoiseSource(), blocks.Throttle(1e3), thin, blocks.NullSink())
    drawn = graph._repr_svg_()
    assert texts(drawn)[3:] == ["NoiseSource", "Throttle", MARKUP + " ", "(Function)", "NullSink"]
    assert texts(drawn)[:3] == ["complex64 × 1"] * 3
    with graph:
        ports = thin.inputs
        assert graph._repr_svg_() == drawn
        assert thin.inputs is ports
        assert repr(graph).startswith("<Flowgraph seed=3, running: NoiseSource, Throttle, <b>")


def test_an_unfinished_graph_says_what_is_missing():
    graph, cell, add = Flowgraph(1), cpt.Cell(cpt.Scenario()), blocks.Add()
    assert repr(graph) == "<Flowgraph seed=1: empty>"
    assert "is empty" in texts(graph._repr_svg_())[0]
    graph.connect(cell.device, add, add["b"])
    graph.place("far", cell)
    assert {"Device", "Add", "→ b"} <= set(texts(graph._repr_svg_()))
    graph.connect(cell, blocks.NullSink())
    drawn = texts(graph._repr_svg_())
    assert {"Cell", "in process far", "Device → a"} <= set(drawn)
    assert "Not ready to run" in " ".join(drawn)
    graph.connect(*(blocks.Head(1) for _ in range(200)))
    assert "203 blocks are too many" in texts(graph._repr_svg_())[0]


@pytest.mark.parametrize("seed", range(10))
def test_nothing_overlaps_in_a_diagram(seed):
    pick = random.Random(seed).randrange
    links = [(pick(12), pick(12), (pick(90), 14)) for _ in range(16)]
    boxes, lines, (width, height) = lay_out([(pick(20, 200), 30) for _ in range(12)], links)
    for (start, end, _), line in zip(links, lines, strict=True):
        ends = [line.spots[0], line.spots[-1]]
        assert ends[:: -1 if line.goes_up else 1] == [boxes[start], boxes[end]]
    for a, b in itertools.combinations([*boxes, *(line.spots[1] for line in lines)], 2):
        is_beside = abs(a.x - b.x) >= (a.width + b.width) / 2
        assert is_beside or a.y + a.height <= b.y or b.y + b.height <= a.y
        assert -1e-9 <= a.x - a.width / 2 <= width - a.width + 1e-9 and a.y + a.height <= height


def test_results_are_tables(tmp_path):
    scenario, path = cpt.Scenario(active=3), tmp_path / f"{MARKUP}.sigmf-meta"
    assert table(scenario) == [["Scenario"], ["scheme", "a-cpt-d"], ["active", "3"]]
    assert ["samples", "8,000"] in table(experiments.record(path, scenario, slots=2000))
    assert ["slots", "2,000"] in table(experiments.detect(path))
    assert table(experiments.stream(path, tmp_path / "x.cf32"))[1] == ["samples", "8,000"]
    assert MARKUP in "".join(texts(captures.FileSource(path).info._repr_html_()))
    result = experiments.simulate(scenario, slots=2000)
    assert ["success", f"{result.correct / 2000:g}"] in table(result)
    assert table(result.profile)[0] == ["name", "items", "seconds", "share"]
    assert table(cpt.theory.predict(scenario))[1][0] == "success"


def test_a_sweep_is_still_a_list_and_folds_what_does_not_vary():
    rows = experiments.sweep(cpt.Scenario(), {"active": [1, 2]}, slots=10, workers=1)
    assert json.loads(json.dumps(rows))[1]["active"] == 2
    assert pickle.loads(pickle.dumps(rows)) == list(rows)
    head, *body = table(rows)
    assert [row[head.index("active")] for row in body] == ["1", "2"]
    assert "success" in head and "noise_dbm" not in head
    assert "noise_dbm" in texts(rows._repr_html_())
    assert table(Rows({"n": n} for n in range(1000)))[30:33] == [["29"], ["940 more"], ["970"]]


def test_every_signature_in_help_is_readable():
    for name, value in public_names().items():
        page = pydoc.render_doc(value, renderer=pydoc.plaintext)
        for line in re.findall(r"(?m)^(?: \|  )?(?:__new__ = )?\w+\(.*", page):
            assert not re.search(r"_typing|numpy\.|Union\[|<class| at 0x|\*args: Any", line), name


def test_signatures_still_hold_the_true_types():
    signature = inspect.signature(blocks.FIRFilter)
    assert str(signature).startswith("(taps: ArrayLike, *, decimation: int = 1")
    assert "dtype: DTypeLike = np.complex64" in str(signature)
    assert signature.parameters["taps"].annotation == ArrayLike
    assert "activity: ArrayLike | None = None" in str(inspect.signature(experiments.simulate))
    assert "dtype: DTypeLike | None" in str(inspect.signature(Port))
    assert str(inspect.signature(type("Mine", (Block,), {}))) == "()"
    assert list(inspect.signature(blocks.NullSink()).parameters) == ["inputs"]
