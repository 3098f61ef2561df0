"""Where a benchmark's measurements go: the raw rows to benchmarks/results, and a table to a page of the manual.

    rows = results.save("topic", {"part": [...]}, options.quick, r_packages=["lme4"])    # with the earlier parts
    results.fill("docs/benchmarks/topic.md", {"name": harness.table(...)}, options.quick)

A page is ordinary text, in which a table's place is marked by ``<!-- table: name -->`` and ``<!-- end -->``.
The machine and the versions stand once, in docs/benchmarks/index.md.
"""

from __future__ import annotations

import json
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from benchmarks import harness

FOLDER, INDEX = "benchmarks/results", "docs/benchmarks/index.md"
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "scikit-sparse")


def load(name: str, quick: bool = False) -> dict[str, Any]:
    path = harness.output_root(quick) / FOLDER / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _store(name: str, parts: Mapping[str, Any], quick: bool) -> None:
    lines = ",\n".join(harness.to_json({part: rows})[1:-1] for part, rows in parts.items())
    harness.write_file(harness.output_root(quick) / FOLDER / f"{name}.json", f"{{\n{lines}\n}}\n")


def save(
    name: str, parts: Mapping[str, Any], quick: bool, packages: Iterable[str] = (), r_packages: Iterable[str] = ()
) -> dict[str, Any]:
    """Keep these parts in place of the earlier ones of the same names, and return all the benchmark's parts."""
    _store(name, kept := load(name, quick) | dict(parts), quick)
    setting = load("setting", quick)
    ours = {package: harness.version(package) for package in (*_LIBRARIES, *packages)}
    setting["machine"] = harness.machine()
    setting["python"] = setting.get("python", {}) | ours
    setting["r"] = setting.get("r", {}) | {package: harness.r_version(package) for package in r_packages}
    setting["runs"] = setting.get("runs", {}) | {name: f"rmixed {harness.version('rmixed')} on {date.today()}"}
    _store("setting", setting, quick)
    fill(INDEX, {"setting": _described(setting)}, quick)
    return kept


def publish(name: str, tables: Mapping[str, str], quick: bool, figures: Any = None, **peers: Iterable[str]) -> None:
    """For a benchmark whose raw rows are tables: keep them all, and show those that its page has a place for."""
    save(name, {part: table.strip().splitlines() for part, table in tables.items()}, quick, **peers)
    text = (harness.ROOT / (page := f"docs/benchmarks/{name}.md")).read_text(encoding="utf-8")
    fill(page, {part: table for part, table in tables.items() if f"<!-- table: {part} -->" in text}, quick, figures)


def with_excerpts(raw: Mapping[str, str], excerpts: Mapping[str, tuple[Any, ...]]) -> dict[str, str]:
    """The raw tables and excerpts of them. An excerpt is given by its table's name, its columns, and perhaps rows."""
    return {**raw} | {name: _excerpt(raw[source], *rest) for name, (source, *rest) in excerpts.items() if source in raw}


def _excerpt(table: str, columns: Sequence[str], where: Mapping[str, Container[str]] | None = None) -> str:
    """For a page, some columns of a raw table, in the rows whose cells are among those that ``where`` lists."""
    header, _, *cells = (line[2:-2].split(" | ") for line in table.strip().splitlines())
    rows = [dict(zip(header, row, strict=True)) for row in cells]
    kept = [row for row in rows if all(row[name] in wanted for name, wanted in (where or {}).items())]
    return harness.table(columns, [[row[name] for name in columns] for row in kept])


def _described(setting: Mapping[str, Any]) -> str:
    def listed(versions: Mapping[str, str]) -> str:
        return ", ".join(f"{name} {versions[name]}" for name in sorted(versions, key=str.casefold))

    runs: dict[str, list[str]] = {}
    for name, run in sorted(setting["runs"].items()):
        runs.setdefault(run, []).append(f"`{name}`")
    lines = [f"Machine: {setting['machine']}", f"Python packages: {listed(setting['python'])}"]
    lines += [f"R packages: {listed(setting['r'])}"]
    lines += [f"Last run with {run}: {', '.join(names)}" for run, names in sorted(runs.items(), reverse=True)]
    return "".join(f"- {line}.\n" for line in lines)


def fill(page: str, tables: Mapping[str, str], quick: bool, figures: Mapping[str, Any] | None = None) -> None:
    """Put each text at its marked place in a page, and write the figures that the page links to."""
    text = (harness.ROOT / page).read_text(encoding="utf-8")
    for name, table in tables.items():
        if not (place := re.search(rf"<!-- table: {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)):
            raise SystemExit(f"{page} has no place marked <!-- table: {name} -->")
        text = f"{text[: place.start(1)]}\n{table.strip()}\n\n{text[place.end(1) :]}"
    harness.write_page(Path(harness.output_root(quick), page), text, figures)
