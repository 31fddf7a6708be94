"""Stock GNU Radio gets the same bits and samples, in one process of its own."""

import subprocess

import numpy as np
import pytest

from cptdsp import blocks, testing
from tests.blocks.signals import noise

THEIRS = """
import sys
import numpy as np
from gnuradio import blocks, digital, gr

def run(block, x, kind="b"):
    graph, sink = gr.top_block(), getattr(blocks, "vector_sink_" + kind)()
    source = getattr(blocks, "vector_source_" + {"u": "b", "f": "f", "c": "c"}[x.dtype.kind])
    graph.connect(source(x.tolist()), block, sink)
    graph.run()
    return sink

given = np.load(sys.argv[1])
bits, symbols, x = given["bits"], given["symbols"], given["x"]
as_given = digital.constellation.NO_NORMALIZATION
qam = digital.constellation_calcdist(given["points"].tolist(), [], 4, 1, as_given)
sinks = dict(
    packed=run(blocks.pack_k_bits_bb(3), bits),
    unpacked=run(blocks.unpack_k_bits_bb(2), symbols),
    coded=run(digital.diff_encoder_bb(4), symbols),
    decoded=run(digital.diff_decoder_bb(4), symbols),
    nrzi=run(digital.diff_encoder_bb(2, digital.DIFF_NRZI), bits),
    descrambled=run(digital.descrambler_bb(0x21, 0, 16), bits),
    sliced=run(digital.constellation_decoder_cb(qam.base()), x),
    shorts=run(blocks.float_to_short(1, 20000), x.real, "s"),
    phase=run(blocks.complex_to_arg(), x, "f"),
    decibels=run(blocks.nlog10_ff(10), abs(x), "f"),
)
found = run(digital.correlate_access_code_tag_bb("110100111", 1, "word"), bits).tags()
np.savez(sys.argv[2], found=[t.offset for t in found], **{k: v.data() for k, v in sinks.items()})
"""


@pytest.mark.slow
def test_gnuradio_agrees(gnuradio_python, tmp_path):
    random, x = np.random.default_rng(1), noise(2000)
    bits, symbols = (random.integers(0, count, 3000, np.uint8) for count in (2, 4))
    given, results = tmp_path / "given.npz", tmp_path / "results.npz"
    np.savez(given, bits=bits, symbols=symbols, x=x, points=blocks.Mapper("16qam").points)
    subprocess.run([gnuradio_python, "-c", THEIRS, given, results], check=True, timeout=120)
    theirs = np.load(results)
    tags = testing.run_block(blocks.SyncWordFinder("110100111", errors=1), bits).tags
    ours = {
        "packed": blocks.PackBits(3)(bits),
        "unpacked": blocks.UnpackBits(2)(symbols),
        "coded": blocks.DifferentialEncoder(4)(symbols),
        "decoded": blocks.DifferentialDecoder(4)(symbols),
        "nrzi": blocks.DifferentialEncoder(invert=True)(bits),
        "descrambled": blocks.Descrambler((12, 17))(bits),
        "sliced": blocks.PackBits(4)(blocks.Slicer("16qam")(x)),
        "found": [tag.offset for tag in tags],
    }
    for name, result in ours.items():
        np.testing.assert_array_equal(result, theirs[name], name)
    # It scales in float32, so a few products round the other way.
    differences = blocks.Convert(np.int16, scale=20000)(x.real) - theirs["shorts"]
    assert abs(differences).max() <= 1 and np.count_nonzero(differences) < 5
    np.testing.assert_allclose(blocks.Phase()(x), theirs["phase"], atol=1e-4)
    np.testing.assert_allclose(blocks.Decibels()(abs(x)), theirs["decibels"], atol=1e-3)
