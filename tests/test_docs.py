"""The examples in the README and the manual run, page by page, and the links lead somewhere."""

import importlib.util
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.public_surface import public_names
from tools import make_docs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.parent == ROOT else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
)
def test_examples(page, tmp_path, user_environment):
    if "from gnuradio import" in str(examples(page)) and not importlib.util.find_spec("gnuradio"):
        pytest.skip("this Python cannot import GNU Radio; .ci/run has one that can")
    # One script for the page, so that each example finds the names and files of those before it.
    script = tmp_path / "page.py"
    steps = [
        code if language == "python" else f"__import__('subprocess').check_call({shell(code)!r})"
        for language, code in examples(page)
    ]
    script.write_text("\n".join(steps), "utf-8")
    command = [sys.executable, "-W", "error::RuntimeWarning", script]
    done = subprocess.run(
        command, cwd=tmp_path, env=user_environment, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{shlex.join(map(str, command))}\n{done.stderr[-3000:]}"


def shell(code):
    return ["bash", "-e", "-o", "pipefail", "-c", code]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_reference_and_the_diagrams_are_up_to_date():
    stale = [
        page.name for page, text in make_docs.pages().items() if page.read_text("utf-8") != text
    ]
    assert stale == [], "run tools/make_docs.py"


def test_every_name_of_ours_in_the_gnu_radio_table_exists():
    rows = re.findall(r"(?m)^\|.*\|(.*)\|$", (ROOT / "docs" / "gnuradio.md").read_text("utf-8"))
    names = re.findall(r"`((?:blocks|captures|radios|transport|plot)\.[\w.]+)", " ".join(rows))
    assert len(names) > 30
    assert [name for name in names if f"cptdsp.{name}" not in public_names()] == []


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\((.+?\.md)\)", (ROOT / "docs" / "README.md").read_text("utf-8"))
    assert {*listed, "README.md"} == {page.name for page in PAGES}
