import math
import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmixed
from rmixed.report.document import Facts, Heading, Paragraph, Report, Table
from rmixed.typeset import numbers

MARKUP = r'<b>&"</td> *a* _b_ [c](d) `e` $f$ | \g {h} #i ~j^ 100%'


def everywhere(text):
    table = Table([text, "n"], [[text, "-1.5**"]], "lh")
    return Report([Heading(text, 1), Paragraph(text), Facts([("a", text)], code=True), table])


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_html_gives_text_back_unchanged():
    page = Parsed(everywhere(MARKUP).to_html())
    assert page.texts.count(MARKUP) == 5
    assert page.tags == Parsed(everywhere("plain").to_html()).tags


@pytest.mark.parametrize(
    "text", [MARKUP, "1. one", "- two", "+ three", "===", "a_b_c __d__", "``x`", "&amp;", "![a](b)"]
)
def test_markdown_gives_text_back_unchanged(text):
    parser = pytest.importorskip("markdown_it").MarkdownIt("commonmark").enable(["table", "strikethrough"])
    assert Parsed(parser.render(everywhere(text).to_markdown())).texts.count(text) == 5


def test_latex_leaves_no_special_character_bare():
    line = Report([Paragraph(MARKUP + " σ² −1 a--b")]).to_latex()
    assert line.isascii()
    assert "a-{}-b" in line
    bare = re.sub(r"\$(\\sigma|-)\$|\\[&%$#_{}]|\\[a-z]+", "", line)
    assert not set(bare) & set('&%$#_~^\\<>|"`')
    assert bare.count("{") == bare.count("}")


def test_latex_rows():
    latex = Report([Table(["", "n"], [["[a]", "-1.5**"], ["b-1", "(2e-05)"]], "lh")]).to_latex()
    assert re.search(r"\{\}\[a\] +& \$-\$1\.5\\rlap\{\$\^\{\*\*\}\$\}", latex)
    assert re.search(r"b-1 +& +\(2e\$-\$05\\rlap\{\)\}", latex)


def test_text_aligns_wide_characters_and_spells_out_controls():
    table = Table(["", "n"], [["学校", "1.0*"], ["a\nb\x1b", "(10.0)"]], "lh")
    assert Report([table]).to_text().splitlines() == ["              n", "学校        1.0*", r"a\nb\x1b  (10.0)"]


@pytest.mark.parametrize(
    ("name", "start"), [("a.HTML", "<!DOCTYPE"), ("a.md", "## é"), ("a.tex", "\\sub"), ("a.txt", "é")]
)
def test_save_goes_by_the_ending(tmp_path, name, start):
    everywhere("é").save(tmp_path / name)
    assert (tmp_path / name).read_text("utf-8").startswith(start)


def test_save_refuses(tmp_path):
    with pytest.raises(rmixed.OptionError, match=r"\.html, \.md, \.tex or \.txt"):
        everywhere("a").save(tmp_path / "a.pdf")
    with pytest.raises(rmixed.FileError, match="folder does not exist"):
        everywhere("a").save(tmp_path / "none" / "a.md")
    assert not list(tmp_path.iterdir())


sizes = st.builds(lambda mantissa, power: mantissa * 10.0**power, st.floats(1, 10), st.integers(-12, 12))


@given(st.lists(sizes, min_size=1, max_size=4))
def test_a_column_keeps_four_digits_of_each(values):
    assert [float(cell) for cell in numbers.column(values)] == pytest.approx(values, rel=5.1e-4, abs=0)


@given(st.lists(st.tuples(st.floats(-1e10, 1e10), sizes), min_size=1, max_size=4))
def test_rounding_an_estimate_is_small_beside_its_error(pairs):
    values, errors = [t * error for t, error in pairs], [error for _, error in pairs]
    for cell, value, error in zip(numbers.with_errors(values, errors)[0], values, errors, strict=True):
        assert abs(float(cell) - value) <= 1e-3 * error


def test_special_numbers():
    assert [numbers.p_value(p) for p in (0.0, 3.264e-6, 0.04996, 0.5, math.nan)] == [
        "<2e-16", "3.26e-06", "0.04996", "0.5000", ""
    ]  # fmt: skip
    assert numbers.column([0.0, math.inf, math.nan, -1e-3]) == ["0.000000", "inf", "", "-0.001000"]
    assert numbers.fixed(-1e-9, 3) == "0.000"
