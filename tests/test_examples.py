"""The runner of the manual's examples must notice a page that has gone stale. `.ci/run` runs it on the real pages."""

import pytest

from vignettes.build import PLACEHOLDER, build
from vignettes.matching import matches


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("sd  24.740", "sd 24.741", True),
        ("sd  24.740", "sd 24.742", False),
        ("0.5", "0.55", False),
        ("-0.00", "0.00", True),
        ("-0.30", "0.30", False),
        ("gap 3e-13", "gap 1.2e-09", True),
        ("p 3.26e-06", "p 3.26e-05", False),
        ("1743.628271958", "1743.628272301", True),
        ("18 groups", "19 groups", False),
        ("interior", "boundary", False),
        ("a\nb", "a\nb\nc", False),
        ("", "a", False),
        ("a\n...\nc\n...", "a\nb\nc\nd", True),
        ("...\nd", "a\nb\nc\nd", True),
        ("...\nc", "a\nb\nc\nd", False),
        ("...\nc\n...\nb\n...", "a\nb\nc\nd", False),
    ],
)
def test_only_rounding_and_layout_are_forgiven(shown, printed, expected):
    assert matches(shown, printed) is expected


def test_stale_output_is_reported_and_rewritten(tmp_path):
    page, text = tmp_path / "page.md", "```python\nx = 2\n```\n\n```python\nprint(x)\n```\n\n```text\n{}\n```\n\nEnd.\n"
    page.write_text(text.format(3))
    assert "page.md:5" in build(page, check=True)[0]
    assert page.read_text() == text.format(3)
    assert build(page, check=False) == []
    assert page.read_text() == text.format(2)


@pytest.mark.parametrize("example", ["```python\n1 / 0\n```\n", "```sh\nrmixed datasets absent\n```\n"])
def test_a_failure_is_never_written_into_the_page(tmp_path, example):
    (page := tmp_path / "page.md").write_text(example)
    assert "the example failed" in build(page, check=False)[0]
    assert page.read_text() == example


def test_an_error_that_the_page_shows_is_output(tmp_path):
    (page := tmp_path / "page.md").write_text("```python\n{}['a']\n```\n\n```text\nKeyError: 'a'\n```\n")
    assert build(page, check=True) == []


def test_a_figure_needs_an_alt_text_and_keeps_it(tmp_path):
    (page := tmp_path / "page.md").write_text("```python\nimport matplotlib.pyplot as plt\nplt.figure()\n```\n")
    assert build(page, check=False) == []
    assert "figures/page-1.png needs an alt text" in build(page, check=True)[0]
    page.write_text(described := page.read_text().replace(PLACEHOLDER, "An empty figure"))
    assert build(page, check=False) == build(page, check=True) == []
    assert page.read_text() == described
