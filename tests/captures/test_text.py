import bz2
import csv
import gzip
import io
import itertools
import lzma
import re
from collections import Counter
from random import Random

import numpy as np
import pytest
from hypothesis import given, strategies as st

from cptdsp import CptdspError, CptdspWarning
from cptdsp.captures import text
from cptdsp.captures.text import read_numbers, read_text

GAINS = [-101.5, -90.25, -80]
PILOT = [1, 0.5 - 0.25j, -1j]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "liste été.csv"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(saved, encoding, end):
    assert read_text(saved(f"a = 1{end}# é{end}", encoding)) == "a = 1\n# é\n"


@pytest.mark.parametrize(
    "content",
    [
        "-101.5\n-90.25\n-80",
        "-101,5\r\n-90,25\r\n-80\r\n",
        "-101,5\n-90,25\n-80,0\n",
        '"-101,5"\n"-90,25"\n-80\n',
        '"-101,5"\n"-90,25"\n"-80"\n',
        "-101.5,-90.25,-80\n",
        "-101.5 -90.25   -80\n",
        "[-101.5, -90.25, -80]",
        "-101,5;-90,25;-80;;\n",
        "gains;-101,5;-90,25;-80\n",
        "Path gains, 2026\n\ngain [dB]\n\n−101.5\n−90.25\n\n−80\n\n",
        "2026 site survey\n-101.5 dB\n-90.25 dB\n-80 dB\n",
        "sep=;\ndevice;gain\n1;-101,5\n;\n2;-90,25\n3;-80\n;\n",
        "0\t-101,5\n1\t-90,25\n2\t-80\n",
        ",0\n0,-101.5\n1,-90.25\n2,-80\n",
        "id,gain\n17,-101.5\n4,-90.25\n9,-80\n",
        "Survey,\nname,gain\nroof 1,-101.5\ncellar,-90.25\nyard 2,-80\n",
        "distance_m,gain_db\n300,-101.5\n200,-90.25\n100,-80\n",
        "# made by hand\n-1.015E+02 # far\n-90.25\n-80\n",
        ",-101.5,\n,-90.25,\n,-80,\n",
        "device,gain\n-,dB\n1,-101.5\n2,-90.25\n3,-80\n",
        "-101.5,\n-90.25,\n-80\n",
    ],
)
def test_a_real_list_reads_alike_however_it_was_saved(saved, content):
    values = read_numbers(saved(content), heading="gain")
    assert values.dtype == np.float64
    assert values.tolist() == GAINS


@pytest.mark.parametrize(
    "content",
    [
        "1+0j\n0.5-0.25j\n-1j\n",
        "1\n0,5-0,25i\n-i\n",
        " (1+0j)\n (0.5+-0.25j)\n (0-1j)\n",
        "1.0 + 0.0i   0.5 - 0.25i   0.0 - 1.0i\n",
        "1+0i,0.5-0.25i,0-1i\n",
        "1,0\n0.5,-0.25\n0,-1\n",
        "1 0\n0,5 -0,25\n0 -1\n",
        "i,q\n1,0\n0.5,-0.25\n0,-1\n",
        "Imag;Real\n0;1\n-0,25;0,5\n-1;0\n",
        "1,1,0\n2,0.5,-0.25\n3,0,-1\n",
        "n,pilot\n0,1\n1,0.5-0.25j\n2,-1j\n",
    ],
)
def test_a_complex_list_reads_alike_however_it_was_saved(saved, content):
    assert read_numbers(saved(content), complex_valued=True).tolist() == PILOT


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("re,im\n1,0\n0,1\n", [1, 1j]),
        ("re,im\n1,0\n", [1]),
        ("pilot\n1,0\n0,1\n", [1, 0.1]),
        ("1,0\n-1,0\n", [1, -1]),
        ("0,707\n-0,707\n", [0.707, -0.707]),
    ],
)
def test_evidence_settles_what_a_comma_means(saved, content, expected):
    assert read_numbers(saved(content), complex_valued=True).tolist() == expected


@pytest.mark.parametrize(
    ("content", "complex_valued", "message"),
    [
        ("1,0\n0,1\n", True, "line 2.*decimal comma"),
        ("1,5\n2,5\n3,5\n", False, "line 3.*decimal comma"),
        ("0;1\n1;0\n", True, "row numbers or real parts"),
        ("magnitude,phase\n1,0.5\n1,0.7\n", True, "real and imaginary"),
        ("-1O1.5\n-90\n", False, "line 1: '-1O1.5'"),
        ("#N/A\n-90\n", False, "line 1: '#N/A'"),
        ("gain\nNaN\n-90\n", False, "line 2: 'NaN'"),
        ("-100\n\noops\n-90\n", False, "line 3: 'oops'"),
        ("-100\n-90\nTotal\n", False, "line 3: 'Total'"),
        ("1;-100\n2;\n3;-90\n", False, "line 2: a cell is empty"),
        ("about -101.5\n-90\n", False, "line 1: 'about"),
        ("re,im\nca. 1,0\n0.5,1\n", True, "line 2: 'ca. 1'"),
        ("1;(0.5)\n1;0\n", True, "line 1"),
        ("device;gain\n1;\n2;\n", False, "only a row number"),
        ("device,gain\n1,\n2,\n", False, "line 2"),
        ("real,imag\n0.5,\n2.5,\n", True, "line 2: a cell is empty"),
        ("n,gain\n1,NaN\n2,-90.5\n", False, "line 2: 'NaN'"),
        ("roof,-90.5\nyard,-80\nMean,-85.25\n", False, "line 3.*summary"),
        ("device,gain\n", False, "no numbers"),
        ("a,90-\nb,80-\n", False, "no numbers.*80-'"),
        ("50%\n20%\n", False, "line 1"),
        ("1_0\n2\n", False, "line 1"),
        ("1e999\n", False, "line 1"),
        ("1+2j\n3\n", False, "line 1.*complex"),
        ("5.5,6\n7.5,8\n", False, "several columns"),
        ("\n\n", False, "no numbers"),
        (b"PK\x03\x04....", False, "save it as CSV"),
        (b"\x01\x02\x00\x00\x80\x3f", False, "binary"),
    ],
)
def test_what_is_unclear_is_refused_by_line(saved, content, complex_valued, message):
    with pytest.raises(CptdspError, match=message):
        read_numbers(saved(content), complex_valued=complex_valued)


@given(st.text('01.,;-+ej "\t\n#a', max_size=24), st.booleans())
def test_any_text_gives_finite_numbers_or_our_error(content, complex_valued):
    try:
        values = text.parse_list(content, text.Wanted(complex_valued, "", False))
    except CptdspError:
        return
    assert values.size and np.isfinite(values).all()


def test_npy_lists_are_read_and_never_unpickled(tmp_path):
    path = tmp_path / "list.npy"
    np.save(path, np.array([[1, 0], [0.5, -0.25], [0, -1]]))
    assert read_numbers(path, complex_valued=True).tolist() == PILOT
    with pytest.raises(CptdspError, match="shape"):
        read_numbers(path)
    np.save(path, np.array([{}], object))
    with pytest.raises(CptdspError, match="not a plain NumPy array"):
        read_numbers(path)


def test_a_missing_file_a_folder_and_a_huge_file_are_named(tmp_path, saved, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no file"):
        read_text(tmp_path / "absent")
    with pytest.raises(CptdspError, match="folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10)
    with pytest.raises(CptdspError, match="limit"):
        read_text(saved("1\n" * 6))


NAMES = ["70B3D57ED0001", "00:1a:2b", "3rd floor", "meter #1", "#2", "50% load", "a;b", "x|y", "12"]
NAMES += ["1e5", "nan", "N/A", "j", '5" pipe', "hall, east", "屋根", "=A1", "gain", "-", "", "a//b"]


def as_csv(rows, delimiter=","):
    csv.writer(file := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return file.getvalue()


@pytest.mark.parametrize("header", [[], [("name", "gain")]], ids=["bare", "headed"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_any_text_is_a_name_in_any_row(header, delimiter):
    for name, place in itertools.product(NAMES, range(3)):
        names = ["roof", "yard"]
        names.insert(place, name)
        content = as_csv([*header, *zip(names, GAINS, strict=True)], delimiter)
        assert text.parse_list(content, text.Wanted(False, "gain", False)).tolist() == GAINS, (
            content
        )


@pytest.mark.parametrize(
    "content",
    [
        "gain,notes\n-101.5,by the door\n-90.25,3\n-80,\n",
        "-101.5,by the door\n-90.25\n-80,\n",
        'name,gain,notes\na,-101.5,"two\nlines"\nb,-90.25,\nc,-80,\n',
        "Details,Values\nname,gain\na,-101.5\nb,-90.25\nc,-80\n",
        'March report\n""\n-101.5\n-90.25\n-80\n',
        "device,g\na,-101.5\nb,-90.25\nc,-80\n",
        "node,gain (dB),?\na,-101.5,1\nb,-90.25,5\nc,-80,2\n",
        "#1,-101.5\n#2,-90.25\n#3,-80\n",
        "name,gain\n# old,-70\na,-101.5 # was -99,5\nb,-90.25\nc,-80\n",
        "id,gain\n1,-101.5\n# 2,-70\n3,-90.25\n4,-80\n",
        "Survey, 2026\nname,gain,distance\na,-101.5,\nb,-90.25,30\nc,-80,?\n",
        "a;1,-101.5\nb;2,-90.25\nc;3,-80\n",
        '"x"\n-101.5\n-90.25\n-80\n',
        '"","x"\n"1",-101.5\n"2",-90.25\n"3",-80\n',
        ",0\na,-101.5\nb,-90.25\nc,-80\n",
        "Var1\n-101.5\n-90.25\n-80\n",
        "Sensor,Kanal\na,-101.5\nb,-90.25\nc,-80\n",
        "#version,2\n1,-101.5\n2,-90.25\n3,-80\n",
        "#version,2\nname,gain\na,-101.5\nb,-90.25\nc,-80\n",
        "-101,5\n#-70,5\n-90,25\n-80,0\n",
        "# in 2026\nname gain\nroof top  -101.5\n#2 -90.25\nyard: -80 dB\n",
        "name,antenna_gain,beta\na,-3,-101.5\nb,-2,-90.25\nc,-2,-80\n",
        "path gain,gain std\n-101.5,3\n-90.25,2\n-80,2\n",
        "name,gain\n12,-101.5\n7,-90.25\n30,-80\n",
        "| name | gain |\n|---|---|\n| a | -101.5 |\n| b | -90.25 |\n| c | -80 |\n",
    ],
)
def test_notes_comments_and_odd_names_cost_no_row(saved, content):
    assert read_numbers(saved(content), heading="gain").tolist() == GAINS


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("name,gain\nroof,later\nyard,-90\n", 2),
        ("name,gain\nroof,\nyard,-90\n", 2),
        ("name,gain\nroof\nyard,-90\n", 2),
        ("roof,\nyard,-90\n", 1),
        ("roof,TBD\nyard,-90\n", 1),
        ("gain\nlater\n-90\n", 2),
        ("-100 by the door\n-90\n", 1),
        ('gain\n-100\n""\n-90\n', 3),
        ("roof,-100\n-104\n-90\n", 1),
        ("id,gain\n17,TBD\n4,-90\n", 2),
        ("17,-100\n4,TBD\n9,TBD\n", 2),
        ("name,gain\nroof,-100,5\nyard,-90\n", 2),
        ("roof;-101,5\nyard;-9O,25\n", 2),
        ('",-100\n",-104\nyard,-90\n', 1),
        ("roof,-100\n#cellar,-104\nyard,-90\n", 2),
        ("roof,later\nyard,-90\nhall,-80\n", 1),
        ("roof,bientôt\nyard,-90\nhall,-80\n", 1),
        ("roof,low power\nyard,-90\n", 1),
        ("roof\nyard,-90\n", 1),
        ("see note\n-90\n", 1),
        ("roof top unplugged\nyard -90\nhall -80\n", 1),
        ("1,-90\n#9,-70\n2,-80\n", 2),
        ("#1;-70,5\n2;-90\n", 1),
        ("1,-90\n2,-80\n%3,-70\n", 3),
        ("id,gain\n1,-90\n#b,-70\n", 3),
        ("name,gain\n##,-70\nb,-80\n", 2),
    ],
)
def test_a_row_whose_value_is_in_doubt_is_named(saved, content, line):
    with pytest.raises(CptdspError, match=f"line {line}\\b"):
        read_numbers(saved(content), heading="gain")


@pytest.mark.parametrize("opener", [gzip.open, lzma.open, bz2.open])
def test_a_compressed_list_is_unpacked_up_to_the_limit(tmp_path, opener, monkeypatch):
    with opener(path := tmp_path / "gains", "wt") as file:
        np.savetxt(file, GAINS * 100)
    assert read_numbers(path).tolist() == GAINS * 100
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(CptdspError, match="limit"):
        read_numbers(path)
    monkeypatch.undo()
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(CptdspError, match="cannot be unpacked"):
        read_numbers(path)


def random_table(random):
    """Return a table's text, its values, and whether all of them were written soundly."""

    def some_text():
        letters = random.choices("ab1 -.,;#%/\"'|é:e", k=random.randrange(6))
        return random.choice([*NAMES, *["".join(letters).lstrip(" ,;|#%/")] * len(NAMES)])

    delimiter = random.choice(",;\t")
    point = "." if delimiter == "," else random.choice(".,")
    values = [-random.randrange(200, 600) / 4 for _ in range(random.randint(2, 6))]
    cells = [f"{value:g}".replace(".", point) for value in values]
    if not (is_sound := random.random() < 0.5):
        faults = ["", "TBD", "?", "-", "n/a", "#N/A", "später", "-9O", "ca. -90", "-90 or so"]
        cells[random.choice([0, random.randrange(len(cells))])] = random.choice(faults)
    columns = {"name": [some_text() for _ in cells], "id": range(1, len(cells) + 1)}
    columns = {key: each for key, each in columns.items() if random.random() < 0.5}
    columns["gain"] = cells
    if random.random() < 0.4:
        columns["notes"] = [some_text() for _ in cells]
    above = random.choice([[], [list(columns)], [["Site survey"], [], list(columns)]])
    rows = list(zip(*columns.values(), strict=True))
    if any(not "".join(map(str, row)).strip(' ,;|"') for row in rows) and len(columns) > 1:
        return random_table(random)  # A row with nothing in it is a blank line.
    return as_csv(above + rows, delimiter), values, is_sound


def test_any_table_keeps_its_rows_or_is_refused():
    random, outcomes = Random(13), Counter()
    for _ in range(3000):
        content, values, is_sound = random_table(random)
        try:
            found = text.parse_list(content, text.Wanted(False, "gain", False))
        except (CptdspError, CptdspWarning) as error:
            assert re.search(r"line \d", str(error)), content
            outcomes[is_sound, "refused"] += 1
        else:
            assert is_sound and found.tolist() == values, content
            outcomes[is_sound, "read"] += 1
    assert outcomes[True, "read"] > 10 * outcomes[True, "refused"]


def test_an_unknown_word_above_a_lone_column_is_read_as_its_heading_with_a_warning():
    with pytest.warns(CptdspWarning, match="line 1: 'rsrp_east'"):
        found = text.parse_list("rsrp_east\n-90\n-80\n", text.Wanted(False, "gain", False))
    assert found.tolist() == [-90, -80]
