"""A long file may be read by Arrow, and must then give what reading it cell by cell gives: table, warnings or error."""

import csv

import numpy as np
import pandas as pd
import pytest

import rmixed
from rmixed.errors import collected_findings
from rmixed.io.tables import reader

N = 560
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "id": np.arange(N) // 4,
        "y": RNG.normal(size=N) * 10.0 ** RNG.integers(-9, 9, N),
        "dose": RNG.choice([0.5, 1.1, -2.0], N),
        "arm": RNG.choice(["control", "treated, twice", 'the "best"'], N),
        "ok": RNG.random(N) < 0.5,
        "name": [f"p{row}" for row in range(N)],
    }
)
PLAIN = DATA.drop(columns="arm")


def text(table=DATA, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def late(column, cell, table=PLAIN):
    """One cell changed, far below the lines that the conventions are judged from."""
    changed = table.astype({column: object})
    changed.loc[N - 20, column] = "@"
    return text(changed).replace("@", cell)


def with_line(line, at=N - 20):
    lines = text(PLAIN).splitlines()
    return "\n".join([*lines[:at], line, *lines[at:], ""])


# The content, or that and the options.
REGULAR = {
    "plain": text(),
    "quoted": text(quoting=csv.QUOTE_ALL),
    "Windows": text().replace("\n", "\r\n"),
    "German": text(sep=";", decimal=","),
    "tabs": text(sep="\t"),
    "padded": text(PLAIN).replace(",", " , "),
    "accents": text().replace("control", "contrôle\u2003"),
    "byte-order mark": "\ufeff" + text().replace("control", "contrôle"),
    "combining accents": text().replace("control", "contro\u0302le", 99).replace("control", "contrôle"),
    "old Macintosh": text().replace("\n", "\r"),
    "Windows with an empty line": with_line("").replace("\n", "\r\n"),
    "escaped": late("name", '"a\\"b"'),
    "ruled": with_line("---,---,---,---,---").replace(",", "|"),
    "timestamps": text(PLAIN.assign(name=pd.date_range("2024", periods=N, freq="min"))),
    "countries": text(PLAIN.assign(name=RNG.choice(["DE", "FR", "US", "NA"], N))),
    "one label in capitals": late("name", "CONTROL", PLAIN.assign(name="control")),
    "one label with a stop": late("name", "control.", PLAIN.assign(name="control")),
    "one label with two blanks": late("name", "a  b", PLAIN.assign(name="a b")),
    "one label among numbers": text(PLAIN).replace("\n0,", "\nnone,", 1),
    "title": "Trial 2\n\n" + text(),
    "empty lines": with_line("") + "\n\n",
    "no last line end": text().strip(),
    "write.csv": text(DATA.set_axis(range(1, N + 1)), index=True, quoting=csv.QUOTE_NONNUMERIC),
    "write.table": text(DATA.set_axis(range(1, 2 * N, 2)), index=True, index_label=False),
    "named rows": text(DATA.set_index("name"), index=True, index_label=False),
    "repeated name": text().replace("dose", "y", 1),
    "gaps": text(DATA.mask(RNG.random(DATA.shape) < 0.1), na_rep="NA"),
    "outline": text(PLAIN.assign(id=PLAIN.id.where(PLAIN.index % 4 == 0))),
    "three decimals": text(PLAIN.assign(y=1 + RNG.random(N)), float_format="%.3f"),
    "thousands": text(pd.DataFrame({"a": [f"{v}.{v}00" for v in RNG.integers(1, 9, N)], "b": "2,5"}), sep=";"),
    "fraction or thousands": text(pd.DataFrame({"a": ["1.234"] * N, "b": 2}), sep=";"),
    "late proof": text(pd.DataFrame({"a": ["1.234"] * N + ["0.234"], "b": 2}), sep=";"),
    "no header": (text(header=False), {"header": 0}),
    "units": (with_line("-,ms,mg,-,-", 1), {"skip": 2}),
    "kept as text": (text(), {"text": ["id", "dose"]}),
    "own marker": (late("id", "-99.0"), {"missing": [-99]}),
    "wrong decimal": (text(), {"decimal": ","}),
    **{
        f"{column} has {cell}": late(column, cell)
        for column, cells in {
            "id": ["007", "-07", "+7", "1e2", "3.0", "9007199254740993", "NULL", "1-2", "0x1F", '="01"', "1 234"],
            "dose": ["1.10", "-0.0", ".5", "5.", "1e", "Inf", "inf", "INF", "NaN", "#N/A", '"1,5"', "?", "1e999"],
            "ok": ["N/A", "maybe"],
            "name": ["P1", "NULL", 'a"b', "", "NA", "12", '="1"', "TRUE"],
        }.items()
        for cell in cells
    },
}
IRREGULAR = {
    "short row": with_line("1,2.5"),
    "long row": with_line("1,2,3,True,a,b"),
    "remark": with_line("# checked,,,,"),
    "empty row": with_line(",,,,"),
    "joined files": with_line(",".join(PLAIN)),
    "totals": text(PLAIN) + "Total,1,2,,\n",
    "two lines in a cell": late("name", '"a\nb"'),
    "open quotation": text(PLAIN) + '1,2,3,True,"a\n',
    "padded quotation": late("name", ' "a"'),
    "repeated row names": text(PLAIN.set_index("id").rename_axis(None), index=True),
    "decimal commas": text(PLAIN[["dose", "name"]].assign(dose=np.arange(N) + 2.5)).replace(".", ","),
}


def outcome(path, options):
    with collected_findings() as found:
        try:
            return rmixed.read_table(path, **options), list(map(str, found))
        except rmixed.FileError as error:
            return pd.DataFrame(), [*map(str, found), str(error)]


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_both_ways_of_reading_agree(tmp_path, monkeypatch, name):
    case = (REGULAR | IRREGULAR)[name]
    content, options = case if isinstance(case, tuple) else (case, {})
    (path := tmp_path / "long.csv").write_bytes(content.encode())
    monkeypatch.setattr(reader, "_LONG_TEXT", np.inf)
    table, said = outcome(path, options)
    monkeypatch.setattr(reader, "_LONG_TEXT", 0)
    if name in REGULAR:
        monkeypatch.delattr(reader, "find_table")
    quick, said_quickly = outcome(path, options)
    assert said_quickly == said
    pd.testing.assert_frame_equal(quick, table, check_exact=True, check_index_type=True)


def test_every_digit_is_kept_and_the_table_can_be_changed(tmp_path):
    expected = pd.concat([DATA] * 60, ignore_index=True)
    (path := tmp_path / "long.csv").write_text(text(expected))
    table = rmixed.read_table(path)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    table.loc[0, ["id", "y"]] = 5
    assert table.y[0] == 5
