"""Time read_table beside pandas.read_csv on clean CSV files of a million rows. About a minute."""

from __future__ import annotations

import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rmixed
from benchmarks import harness, results

# What each file holds, and how it is written and then read by pandas.
FILES = {
    "plain": ("Two ids, two measurements and a factor", {"index": False}, {}),
    "from-r": (
        "The same from R's `write.csv` on Windows, with row names, quotes and `NA`",
        {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\r\n"},
        {"index_col": 0},
    ),
    "german": (
        "The same with semicolons and decimal commas",
        {"index": False, "sep": ";", "decimal": ","},
        {"sep": ";", "decimal": ","},
    ),
    "text-ids": ("The same with text for the ids, one of them different in every row", {"index": False}, {}),
}


def write(name: str, rows: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "user": rng.integers(rows // 10, size=rows),
            "item": rng.integers(4000, size=rows),
            "x": rng.normal(size=rows),
            "y": rng.normal(size=rows).round(3),
            "arm": rng.choice(["Control", "Low dose", "High dose"], rows),
        }
    )
    if name == "text-ids":
        table = table.assign(user="user" + table["user"].astype(str), item="order" + table.index.astype(str))
    if name == "from-r":
        table = table.assign(y=table["y"].mask(rng.random(rows) < 0.02)).set_axis(range(1, rows + 1))
    table.to_csv(path, na_rep="NA", **FILES[name][1])


def measure(name: str, rows: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write(name, rows, path := Path(folder, "table.csv"))
        theirs = harness.best_time(lambda: pd.read_csv(path, **FILES[name][2]), repeats=5, budget=5)
        ours = harness.best_time(lambda: rmixed.read_table(path), repeats=5, budget=5)
        size = harness.megabytes(path.stat().st_size)
    pd.testing.assert_frame_equal(ours.value, theirs.value.reset_index(drop=True))
    figures = theirs.seconds, ours.seconds, ours.seconds / theirs.seconds, ours.cpu_seconds / theirs.cpu_seconds
    return [FILES[name][0], size, *(harness.number(figure, 2) for figure in figures)]


def main() -> None:
    quick = harness.parser(__doc__).parse_args().quick
    header = ["File", "MB", "pandas, s", "rmixed, s", "Ratio", "Ratio of CPU time"]
    table = harness.table(header, [measure(name, 20_000 if quick else 1_000_000) for name in FILES])
    results.publish("reading", {"times": table}, quick, packages=["pyarrow"])


if __name__ == "__main__":
    main()
