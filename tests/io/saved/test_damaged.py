"""A file that is not a sound saved model gets a FileError, and never another exception or another model."""

import copy
import io
import json
import pickle
import random
import zipfile
from functools import cache

import numpy as np
import pytest

import rmixed
from rmixed.io.saved import write_model
from rmixed.io.saved.archive import VERSION
from tests.io.models import assert_same, model

pytestmark = pytest.mark.filterwarnings("ignore::rmixed.RmixedWarning")


@cache
def saved(kind="plain", data="used"):
    write_model(file := io.BytesIO(), model(kind)._fit, data)
    return file.getvalue()


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(parts, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(change):
    parts = members(saved())
    change(document := json.loads(parts["model.json"]))
    return zipped(parts | {"model.json": json.dumps(document)})


def with_array(path, array=None, header=None):
    parts, file = members(saved()), io.BytesIO()
    place = json.loads(parts["model.json"])
    for key in path:
        place = place[key]
    np.lib.format.write_array_header_1_0(file, header) if header else np.save(file, array)
    return zipped(parts | {place["$array"]: file.getvalue()})


CASES = {
    "is empty": lambda: b"",
    "not a model that rmixed's": lambda: b"a,b\n1,2\n",
    "looks like a pickle": lambda: pickle.dumps(model("plain")),
    "read_lme4": lambda: b"X\n\0\0\0\3\0\4\2\2\0\3\5\0",
    "without model.json": lambda: zipped({"a.txt": "a"}),
    "another program's": lambda: zipped({"model.json": "[1]"}),
    "damaged or incomplete": lambda: saved()[:-30],
    "while decoding a JSON array": lambda: zipped({"model.json": "[" * 100_000}),
    "another method": lambda: zipped(members(saved()), zipfile.ZIP_BZIP2),
    f"version {VERSION + 1} of the format, from rmixed 9.0.*Upgrade": lambda: edited(
        lambda d: d.update(version=VERSION + 1, written_by="9.0", estimate={"$array": "elsewhere"})
    ),
    "estimate.sigma is missing": lambda: edited(lambda d: d["estimate"].pop("sigma")),
    "does not give its structure": lambda: edited(lambda d: d["structure"]["random_terms"].reverse()),
    "estimate.coefficients has the shape": lambda: with_array(["estimate", "coefficients"], np.ones(3)),
    r"rows.random\[0\].groups is out of range": lambda: with_array(["rows", "random", 0, "groups"], np.full(120, 12)),
    "does not hold the numbers": lambda: with_array(["rows", "response"], np.array([print] * 120, object)),
    "that its header describes": lambda: with_array(
        ["rows", "response"], header={"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_the_cause_is_named(tmp_path, message):
    (tmp_path / "fit").write_bytes(CASES[message]())
    with pytest.raises(rmixed.FileError, match=f"cannot read '.*fit': .*{message}"):
        rmixed.load(tmp_path / "fit")


def test_a_missing_file_and_a_folder(tmp_path):
    (tmp_path / "sleep.rmixed").write_bytes(saved())
    with pytest.raises(rmixed.FileError, match=r"Did you mean 'sleep\.rmixed'"):
        rmixed.load(tmp_path / "slep.rmixed")
    with pytest.raises(rmixed.FileError, match="folder"):
        rmixed.load(tmp_path)


def test_a_small_file_that_unpacks_to_a_huge_one():
    bomb = zipped({"model.json": b" " * 10**7}, zipfile.ZIP_DEFLATED)
    with pytest.raises(rmixed.FileError, match=r"too large.*max_bytes"):
        rmixed.load(io.BytesIO(bomb), max_bytes=10**6)


def test_unknown_fields_are_passed_over():
    content = edited(lambda document: document["estimate"].update(later=[1]))
    assert rmixed.load(io.BytesIO(content)).criterion == model("plain").criterion


def test_changed_bytes_are_noticed_or_harmless():
    rng, whole = random.Random(0), rmixed.load(io.BytesIO(saved()))
    for trial in range(90):
        content, at = bytearray(saved()), rng.randrange(len(saved()))
        content[at : at + 1] = [b"", bytes([content[at] ^ 1 << rng.randrange(8)]), b"\xff"][trial % 3]
        try:
            loaded = rmixed.load(io.BytesIO(content))
        except rmixed.FileError:
            continue
        assert_same(whole._fit, loaded._fit)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node[:2]):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize(("kind", "data"), [("contrasts", True), ("dispersion", False), ("binomial", "used")])
def test_changed_fields_give_only_our_own_errors(kind, data, trials=30):
    rng, parts = random.Random(1), members(saved(kind, data))
    original = json.loads(parts["model.json"])
    values = [None, True, -1, 0, 10**30, 0.5, "", "x", [], [[]], [1], {}, {"$number": "nan"}]
    for _ in range(trials):
        node, key = rng.choice(list(places(document := copy.deepcopy(original))))
        node[key] = rng.choice([*values, {"$array": rng.choice(list(parts))}])
        try:
            loaded = rmixed.load(io.BytesIO(zipped(parts | {"model.json": json.dumps(document)})))
        except rmixed.FileError:
            continue
        assert "mixed model" in repr(loaded) and len(loaded.ranef()) == 1
