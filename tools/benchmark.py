"""Time cptdsp, GNU Radio and NumPy in turn on the same work, and check that they agree.

Example: python tools/benchmark.py noise fir --repeats 5

Run it on an idle machine. The exit status is 1 if results disagree; a missed target is only marked.
"""

import argparse
import importlib.metadata
import json
import platform
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import harness

from cptdsp.runtime.cores import usable_cores

Record = dict[str, Any]


def describe_machine() -> Record:
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    model = re.search(r"^model name\s*: (.*)", text, re.MULTILINE)
    versions = {name: importlib.metadata.version(name) for name in ("cptdsp", "numba", "numpy")}
    return {
        "cpu": model[1] if model else platform.processor() or platform.machine(),
        "vector_units": [
            unit for unit in ("avx2", "fma", "avx512f", "asimd") if unit in text.split()
        ],
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {
            **versions,
            "Python": platform.python_version(),
            "GNU Radio": harness.gnuradio_version(),
        },
    }


def run_case(name: str, case: harness.Case, repeats: int, quick: bool) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            for item in case(harness.Settings(repeats, quick, Path(folder))):
                yield {"case": name, **harness.measure(item, repeats)}
        except harness.Skipped as reason:
            yield {"case": name, "skipped": str(reason)}


def format_machine(machine: Record) -> str:
    units = ", ".join(machine["vector_units"]) or "vector units unknown"
    versions = ", ".join(f"{name} {v or 'absent'}" for name, v in machine["versions"].items())
    return f"{machine['cpu']} ({units}), {machine['cores']} cores, {machine['system']}\n{versions}"


def format_record(record: Record) -> str:
    if "skipped" in record:
        return f"  skipped: {record['skipped']}"
    if "rivals" in record:
        rows = [
            _format_contender(each, record["unit"]) for each in (record["ours"], *record["rivals"])
        ]
        return "\n".join([f"  {record['title']}", *rows])
    bounds = [
        f"{key.replace('_', ' ')} {record[key]:g}"
        for key in ("at_least", "at_most")
        if record[key] is not None
    ]
    figure = f"  {record['title']:<58}{record['value']:>9.4g} {record['unit']}"
    return figure + _verdict(" and ".join(bounds), record["met"])


def _format_contender(record: Record, unit: str) -> str:
    row = f"    {record['name']:<38}"
    if "skipped" in record:
        return f"{row}skipped: {record['skipped']}"
    scale, prefix = (1e6, "M") if record["rate"] >= 1e5 else (1e3, "k")
    spread = f"({min(record['rates']) / scale:.4g} to {max(record['rates']) / scale:.4g})"
    row += f"{record['rate'] / scale:>9.4g} {prefix} {unit}/s {spread:<20}"
    if "ratio" not in record:
        return (row + _verdict(f"{(record['target'] or 0) / 1e6:g} M", record["met"])).rstrip()
    row += f"ratio {record['ratio']:6.2f}" + _verdict(f"{record['target'] or 0:g}", record["met"])
    return row + {True: "", False: "  RESULTS DISAGREE", None: "  (other work)"}[record["agrees"]]


def _verdict(target: str, met: bool | None) -> str:
    return "" if met is None else f"  target {target}: {'met' if met else 'MISSED'}"


def main() -> int:
    cases = harness.discover()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="the cases to run; default: all")
    parser.add_argument("--list", action="store_true", help="name the cases and stop")
    parser.add_argument("--repeats", type=int, help="timed runs per median; default: 5")
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes: checks, but no real times"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in cases]:
        parser.error(f"unknown case {unknown[0]!r}; choose from {', '.join(cases)}")
    if options.repeats is not None and options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.list:
        for name, case in cases.items():
            print(f"{name:<20}{(case.__doc__ or '').partition(chr(10))[0]}")
        return 0

    repeats = options.repeats or (1 if options.quick else 5)
    machine = describe_machine()
    text = sys.stderr if options.json else sys.stdout
    print(format_machine(machine), file=text)
    print(f"Medians of {repeats}, with the range; a ratio is our rate over theirs.", file=text)
    if options.quick:
        print("With --quick the times mean nothing.", file=text)
    records = []
    for name in options.cases or cases:
        print(f"\n{name}", file=text, flush=True)
        for record in run_case(name, cases[name], repeats, options.quick):
            print(format_record(record), file=text, flush=True)
            records.append(record)
    if options.json:
        header = {"version": 1, "machine": machine, "repeats": repeats, "quick": options.quick}
        print(json.dumps({**header, "results": records}))
    return int(any(r.get("agrees") is False for each in records for r in each.get("rivals", ())))


if __name__ == "__main__":
    sys.exit(main())
