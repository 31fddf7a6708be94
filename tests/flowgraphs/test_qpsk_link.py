import runpy
import sys
from pathlib import Path

import pytest
from scipy.stats import norm

SCRIPT = str(Path(__file__).parents[2] / "flowgraphs" / "radio" / "qpsk_link.py")


@pytest.mark.slow
def test_the_link_is_near_theory_and_keeps_its_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, str(tmp_path / "link.png"), "--bits", "500000"])
    runpy.run_path(SCRIPT, run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:-1]]
    assert "6.79" in [row[0] for row in rows]
    for db, bits, errors, *_ in rows:
        assert int(bits) > 499_900
        best, worst = (
            int(bits) * norm.sf((2 * 10 ** (x / 10)) ** 0.5) for x in (float(db), float(db) - 0.1)
        )
        assert best - 3 * best**0.5 < int(errors) < worst + 3 * worst**0.5
    assert (tmp_path / "link.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(SystemExit, match="--force"):
        runpy.run_path(SCRIPT, run_name="__main__")
