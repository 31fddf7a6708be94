"""One self-contained HTML page of tables and charts."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from .paper_charts import Chart

_STYLE = """
body { font: 16px/1.5 Georgia, serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #111; background: #fff }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #ccc }
th:first-child, td:first-child { text-align: left }
th { border-bottom: 2px solid #111 }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(20rem, 1fr)); gap: 2rem }
figure { margin: 0 } img { width: 100% } figcaption { font-size: .9rem }
"""


class Table(NamedTuple):
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def page(
    title: str,
    introduction: str,
    tables: Sequence[Table],
    charts: Sequence[Chart],
    pictures: Mapping[str, bytes],
) -> str:
    """Return the page. `pictures` holds each chart's PNG by name; its PDF and CSV are linked."""
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>",
            f"<h1>{escape(title)}</h1>\n<p>{escape(introduction)}</p>",
            *(_table(table) for table in tables),
            '<h2>Figures</h2>\n<div class="charts">',
            *(_figure(chart, pictures[chart.name]) for chart in charts),
            "</div>\n</html>\n",
        ]
    )


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    body = row("th", table.header) + "".join(row("td", cells) for cells in table.rows)
    return f"<h2>{escape(table.title)}</h2>\n<p>{escape(table.note)}</p>\n<table>\n{body}</table>"


def _figure(chart: Chart, picture: bytes) -> str:
    caption, name = escape(chart.caption), escape(chart.name)
    source = "data:image/png;base64," + base64.b64encode(picture).decode()
    return (
        f'<figure><img alt="{caption}" src="{source}">\n<figcaption>{caption} '
        f'<a href="{name}.pdf">PDF</a>, <a href="{name}.csv">data</a></figcaption></figure>'
    )
