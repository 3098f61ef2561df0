import base64
import bz2
import gzip
import io
import json
import lzma
import struct
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmixed
from rmixed.io import rds
from rmixed.io.rds import objects as r

STORED = json.loads((Path(__file__).parents[2] / "references" / "singular_rds.json").read_text())
FORMS = {name: base64.b64decode(text) for name, text in STORED.items()}
HEADER = FORMS["xdr2"][:14]


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file.rds").write_bytes(content)
        return rds.read(tmp_path / "file.rds", **options).content

    return read


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_object_in_every_form(read, form, pack):
    found = r.members(read(pack(FORMS[form])))
    assert [list(found[name].values) for name in ("sequence", "reals", "deferred", "wrapped")] == [
        [3, 4, 5, 6, 7, 8, 9],
        [2, 3, 4],
        ["1", "2", "3"],
        [1.5, 2.5],
    ]
    numbers = np.concatenate([r.doubles(found[name], name) for name in ("numbers", "whole", "truth")])
    np.testing.assert_array_equal(numbers, [1.5, np.nan, np.inf, 1, np.nan, 1, np.nan])
    assert list(found["text"].values) == ["a b", None, "ü中", "café"]
    assert found["compiled"].kind == "function" and found["nothing"] is None
    assert found["first"] is found["second"] is found["first"].bindings["self"]
    # `late` is first met inside the byte code, and the formula only refers to it.
    assert rds.deparse(found["formula"]) == 'log(late) ~ -x^2 + (a + b) * c + f(k = "s", 2L) + `a b` + (1 | g/h)'
    frame = rds.to_frame(found["frame"])
    assert list(frame.index) == ["p", "q", "r"] and frame.f.cat.codes.tolist() == [0, -1, 1] and frame.o.cat.ordered
    assert frame.day["q"] == pd.Timestamp("2020-02-29")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_truncated_file_is_refused(read, pack):
    whole = pack(FORMS["xdr3"])
    for length in [*range(0, len(whole), len(whole) // 25), len(whole) - 1]:
        with pytest.raises(rmixed.FileError, match=r"file\.rds"):
            read(whole[:length])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"X\n1\n2\n", "not a file of R objects"),
        (b"\x80\x04\x95pickle", "not a file of R objects"),
        (b"X\n" + integers(9, 0, 0), "version 9"),
        (HEADER + integers(99), "unknown type 99"),
        (HEADER + integers(255 + (7 << 8)), "refers to an object"),
        (HEADER + integers(14, -5), "negative"),
        (HEADER + integers(14, -1, 2**20, 0), "too large"),
        (HEADER + integers(19, 2**30), "too large"),
        (HEADER + integers(14, 2**26), "truncated"),
        (HEADER + integers(19, 1) * 20_000, "too deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused(read, content, message):
    with pytest.raises(rmixed.FileError, match=message):
        read(content)


def test_small_files_cannot_unpack_beyond_the_limit(read):
    with pytest.raises(rmixed.FileError, match="max_bytes"):
        read(gzip.compress(HEADER + integers(14, 10**6) + bytes(8 * 10**6), 1), max_bytes=10**6)
    endless = FORMS["xdr3"].replace(struct.pack(">3d", 7, 3, 1), struct.pack(">3d", 2e9, 3, 1))
    with pytest.raises(rmixed.FileError, match="too large"):
        read(endless)


@pytest.mark.parametrize("form", FORMS)
def test_fuzzed_files_raise_nothing_but_file_errors(form):
    rng, whole, survived = np.random.default_rng(0), FORMS[form], 0
    for _ in range(80):
        content = bytearray(whole)
        at, source = rng.integers(len(whole), size=2)
        match rng.integers(3):
            case 0:
                content[at] = rng.choice([0, 1, 2, 19, 238, 254, 255, rng.integers(256)])
            case 1:
                content[at : at + 8] = whole[source : source + 8]
            case 2:
                del content[at : at + 4]
        stream = io.BytesIO(content)
        with suppress(rmixed.FileError, EOFError), warnings.catch_warnings():
            warnings.simplefilter("ignore", rmixed.DataWarning)
            found = r.members(rds.read_stream(stream, stream.read(rds.HEADER_BYTES), 10**7).content)
            rds.to_frame(found.get("frame"))
            rds.deparse(found.get("formula"))
            survived += 1
    assert 0 < survived < 80
