"""Every ordinary way of saving sleepstudy gives the same rows, or says why not."""

import bz2
import csv
import gzip
import io
import lzma
import random
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rmixed
from rmixed import DataWarning, FileError, OptionError

pytestmark = pytest.mark.filterwarnings("error")
SLEEP = rmixed.datasets.load("sleepstudy").astype({"Days": int, "Subject": str}).astype({"Subject": int})
CLEAN = SLEEP.to_csv(index=False, lineterminator="\n")
HEAD, *ROWS = CLEAN.splitlines()
NAMED = SLEEP.assign(Subject="s" + SLEEP.Subject.astype(str))[["Subject", "Days", "Reaction"]]


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return rmixed.read_table(tmp_path / "table", **options)

    return from_content


def text(table=SLEEP, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def lines(*parts):
    return "\n".join(parts) + "\n"


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def assert_sleepstudy(table):
    assert sorted(table.columns) == ["Days", "Reaction", "Subject"]
    assert_array_equal(table[["Reaction", "Days"]].to_numpy(), SLEEP[["Reaction", "Days"]].to_numpy(), strict=True)
    assert_array_equal(pd.factorize(table.Subject)[0], np.arange(180) // 10)


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,,\n")},
    **{f"{s!r} and {d!r}": text(sep=s, decimal=d) for s in ",;\t| " for d in ".,"},
    **{f"row names, {s!r}": text(sep=s, index=True, quoting=csv.QUOTE_NONNUMERIC) for s in ",;\t"},
    **{f"no corner, {s!r}": text(SLEEP.set_axis(range(1, 181)), sep=s, index=True, index_label=False) for s in ",\t "},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(**{"sleep.csv": CLEAN, "__MACOSX/._sleep.csv": "x"}),
    "zipped gzip": zipped(**{"sleep.csv.gz": gzip.compress(CLEAN.encode())}),
    "Excel's Unicode text": text(sep="\t", decimal=",").replace("\n", "\r\n").encode("utf-16"),
    "no last line end": CLEAN.strip(),
    "end-of-file mark": CLEAN + "\x1a",
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "declared separator": "sep=;\n" + text(sep=";", decimal=","),
    "title": lines("Sleep study", "", HEAD, *ROWS),
    "padded title": lines("Sleep study,,", "Exported 2021-03-04,,", ",,", HEAD, *ROWS, ",,"),
    "title with commas": lines("Belenky, Wesensten, Thorne", "", HEAD, *ROWS),
    "comments": lines("# sleep, 18 subjects, 10 days", "# version 2", HEAD, *ROWS),
    "empty first column": lines(*(f",{row}" for row in (HEAD, *ROWS))),
    "padded": CLEAN.replace(",", " ,  ").replace("\n", " \n"),
    "hard spaces": text(NAMED).replace("s308,1,", "s308\xa0,1,").replace("s309,2,", "\u200bs309,2,"),
    "aligned": SLEEP.to_string(float_format="%.4f"),
    "joined files": lines(HEAD, *ROWS[:90], "\ufeff" + HEAD, *ROWS[90:]),
    "exponents": text(float_format="%.10E"),
    "points everywhere": text(SLEEP.astype(float)),
    "full-width digits": CLEAN.replace("249.56", "２４９．５６"),
    "Markdown": lines(*(f"| {row.replace(',', ' | ')} |" for row in (HEAD, "---:,:---:,---", *ROWS))),
    "ruled": lines(*(row.replace(",", "  ") for row in (HEAD, "--------,----,-------", *ROWS))),
    "labels first": text(NAMED, sep=";", decimal=","),
    "labels with blanks": text(NAMED.assign(Subject="no. " + NAMED.Subject), sep="\t"),
    "labels with commas": text(NAMED.assign(Subject="Doe, " + NAMED.Subject), sep=";", decimal=","),
}


@pytest.mark.parametrize("name", SAME)
def test_it_is_read_as_the_clean_file(read, name):
    assert_sleepstudy(read(SAME[name]))


def test_the_fit_is_lme4s(read):
    fit = rmixed.lmer("Reaction ~ Days + (Days | Subject)", read(SAME["Excel's Unicode text"]))
    assert fit.criterion == pytest.approx(1743.628272, abs=1e-6)


def test_padded_days_do_not_become_a_factor_unannounced(read):
    table = read(text(SLEEP.assign(Days=SLEEP.Days.map("{:02}".format))))
    with pytest.warns(DataWarning, match="Days is text that spells numbers"):
        rmixed.lmer("Reaction ~ Days + (1 | Subject)", table)


WARNED = {
    "remark: line 183": CLEAN + "\nSource: lme4\n",
    "remark: line 5": lines(HEAD, *ROWS[:3], "# checked", *ROWS[3:]),
    "summary.*Total": CLEAN + "53731.42,810,Total\n",
    "summary.*Mean.*1 more": text(NAMED) + "Mean,,298.5\nSD,,56.3\n",
    "summary.*Average.*2 more": text(NAMED) + "\nAverage,4.5,298.5\nStd. dev.,2.9,56.3\nN,180,180\n",
    "Windows-1252.*'é308'": text(NAMED.assign(Subject="é" + SLEEP.Subject.astype(str))).encode("cp1252"),
}


@pytest.mark.parametrize("message", WARNED)
def test_what_is_left_out_or_guessed_is_told(read, message):
    with pytest.warns(DataWarning, match=message):
        assert_sleepstudy(read(WARNED[message]))


UNITS = lines(HEAD, "ms,days,id", *ROWS)
SETTLED = {
    "no header was found.*option header": (lines(*ROWS), {"header": 0}),
    "both line 1.*option skip to 2": (UNITS, {"skip": 2}),
    "line 2 .'ms,,'.*option skip to 2": (lines(HEAD, "ms,,", *ROWS), {"skip": 2}),
    "line 2 .',d,ms'.*option skip to 2": (text(NAMED).replace("\n", "\n,d,ms\n", 1), {"skip": 2}),
    "has 4 cells, and the header 3.*option skip to 182": (CLEAN + "1,2,3,4\n", {"skip": [182]}),
    "not valid cp1252.*option encoding": (
        text(NAMED).replace("s3", "ŝ3").encode("cp932", "ignore") + b"\x81\x40",
        None,
    ),
}


@pytest.mark.parametrize("message", SETTLED)
def test_a_refusal_names_the_option_that_settles_it(read, message):
    content, options = SETTLED[message]
    with pytest.raises(FileError, match=message):
        read(content)
    table = read(content, **options or {"encoding": "cp932"})
    assert_sleepstudy(table.rename(columns={"V1": "Reaction", "V2": "Days", "V3": "Subject"}))


DOUBTED = {
    "read as text because of 'missing'": CLEAN.replace("249.56", "missing"),
    "read as text because of '249.56 ms'": lines(HEAD, *(row.replace(",", " ms,", 1) for row in ROWS)),
    "signs of percent or currency": lines(HEAD, *(f"${row}" for row in ROWS)),
    "has 2 of the header's 3 cells": CLEAN[:-5],
    "'Mean.* was read as data": text(NAMED) + "Mean,4.5,298.5\n",
    "'1.1' on .*'1.10'.*one number": CLEAN.replace(",308", ",1.1").replace(",309", ",1.10"),
    "header repeats 'Days'": CLEAN.replace("Subject", "Days"),
    "'NA' on line 2.*option missing": "land,y\nNA,1\nDE,2\nFR,3\nUS,4\n",
    "'Subject' is filled in only where it changes": text(NAMED.assign(Subject=NAMED.Subject.where(SLEEP.Days == 0))),
    "'Subject' has 'S308' on line 2 and 's308'": text(NAMED).replace("s308", "S308", 1),
}


@pytest.mark.parametrize("message", DOUBTED)
def test_what_could_change_a_fit_is_never_silent(read, message):
    with pytest.warns(DataWarning, match=message):
        read(DOUBTED[message])


REFUSED = {
    "it is empty": "\n\n",
    "no rows of data": HEAD,
    "mixes decimal marks": text(sep=";").replace("249.56", "249,56"),
    "needs quotation marks": CLEAN.replace(".", ","),
    "never closed": CLEAN.replace("258.7047", '"258.7047'),
    "swallows the rows": text(NAMED).replace("s309,1,", '"s309,1,').replace("s310,1,", 's310",1,'),
    "two spellings": text(NAMED).replace("s308", "é").encode().replace(b"s309", b"\xe9"),
    "blanks cannot show": text(sep=" ").replace("258.7047 ", ""),
    "truncated": gzip.compress(CLEAN.encode())[:-99],
    "archive of 2 files": zipped(a=CLEAN, b=CLEAN),
    "JSON": SLEEP.to_json(orient="records"),
    "web page": SLEEP.to_html(),
    "old .*Office": b"\xd0\xcf\x11\xe0" + bytes(99),
    "not text": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
    "line 2 has a zero byte": CLEAN.replace("249.56", "249\0.56"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_cause_of_a_refusal_is_named(read, message):
    with pytest.raises(FileError, match=f"cannot read '.*table': .*{message}"):
        read(REFUSED[message])


def test_labels_stay_labels(read):
    table = read('id,g,long,excel\n007,None,9007199254740993,="01"\n7,null,9007199254740992,="1"\n70,NaN,1,="2"\n')
    assert table.to_dict("list") == {
        "id": ["007", "7", "70"],
        "g": ["None", "null", "NaN"],
        "long": ["9007199254740993", "9007199254740992", "1"],
        "excel": ["01", "1", "2"],
    }
    assert read("g,y\n1.1,1\n1.10,2\n", text="g").g.tolist() == ["1.1", "1.10"]


def test_ordinary_columns_raise_no_alarm(read):
    table = read("x,gene,base\n" + "0.0,AA,G\n" * 9 + "-0.0,Aa,N\n")
    assert table.iloc[-1].tolist() == [0, "Aa", "N"]


def test_missing_values(read):
    content = "y,g,ok\n1.5,a,TRUE\nNA,.,NA\n.,NA,FALSE\n#N/A,,true\n-99.0,b,\n"
    assert read(content).isna().sum().tolist() == [3, 3, 2]
    table = read(content, missing=[-99, ".", "#N/A", "NA"])
    assert (table.y.isna().sum(), table.ok.dtype) == (4, "boolean")
    assert read("land,y\nNA,1\nDE,2\n", missing="").land.tolist() == ["NA", "DE"]


def test_thousands_are_told_from_decimals_or_asked_about(read):
    assert read("a;b\n1.234;2,5\n12.345;3\n").a.tolist() == [1234, 12345]
    assert read('a,b\n"1,234.5",1\n"12,34,567",2\n').a.tolist() == [1234.5, 1234567]
    with pytest.raises(FileError, match=r"may be 1\.234 or 1234\. Set the option decimal"):
        read("a;b\n1.234;2\n12.345;3\n")
    assert read("a;b\n1.234;2\n12.345;3\n", decimal=".").a.tolist() == [1.234, 12.345]


def test_row_names_that_say_something_are_the_index(read):
    assert read('"","y"\n"b",1\n"a",2\n').y.to_dict() == {"b": 1, "a": 2}


def test_a_file_that_unpacks_beyond_the_limit(read):
    for content in (gzip.compress(bytes(10**6)), zipped(a=bytes(10**6)), "a,b\n" * 500 + "," * 5000):
        with pytest.raises(FileError, match=r"too large.*max_bytes"):
            read(content, max_bytes=10**5)


@pytest.mark.parametrize(
    "options",
    [{"encoding": "x"}, {"separator": ";;"}, {"header": -1}, {"skip": "2"}, {"sheet": "a"}, {"text": "subject"}],
)
def test_bad_options(read, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        read(CLEAN, **options)


def test_scrambled_text_gives_a_table_or_our_own_error(read, trials=80):
    rng = random.Random(0)
    pieces = [*',,,;\t\n\n\n"" .-#|', "a", "1", "2.5", "NA", "007", "é", "Total", "---", '="']
    for _ in range(trials):
        content = rng.choice(["", lines(HEAD, *ROWS[:3])]) + "".join(rng.choices(pieces, k=rng.randrange(30)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                assert read(content, **rng.choice([{}, {}, {"header": 0}, {"header": 2}])).size
            except FileError:
                continue
