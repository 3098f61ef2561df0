"""Run the vignettes' Python blocks, and write what each prints and draws into the page below it.

python -m vignettes.build [NAME...]           rewrite the pages and their figures
python -m vignettes.build --check [NAME...]   only run them
"""

from __future__ import annotations

import argparse
import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib

matplotlib.use("Agg")

import matplotlib.pyplot as plt
import pandas as pd

from rmixed.errors import RmixedWarning

FOLDER = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n<!-- output -->\n.*?<!-- end -->\n)?", re.DOTALL | re.MULTILINE)


def printed_by(code: str, page: Path, namespace: dict) -> str:
    """What a user would see, rmixed's warnings included."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), warnings.catch_warnings():
        warnings.simplefilter("always", RmixedWarning)
        warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
        exec(compile(code, page.name, "exec"), namespace)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines()).strip("\n")


def run(page: Path) -> tuple[str, dict[str, bytes]]:
    """The page with fresh output, and its pictures by link."""
    namespace, pictures = {"__name__": "__main__"}, {}

    def with_output(block: re.Match[str]) -> str:
        text = printed_by(block[1], page, namespace)
        parts = [f"```text\n{text}\n```\n"] if text else []
        for figure in map(plt.figure, plt.get_fignums()):
            link, picture = f"figures/{page.stem}-{len(pictures) + 1}.png", io.BytesIO()
            figure.savefig(picture, format="png", dpi=100, bbox_inches="tight", facecolor="white")
            pictures[link] = picture.getvalue()
            parts.append(f"![The figure that the code above draws]({link})\n")
        plt.close("all")
        output = "\n".join(parts)
        return f"```python\n{block[1]}```\n" + (f"\n<!-- output -->\n{output}\n<!-- end -->\n" if parts else "")

    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        pd.option_context("display.width", 110, "display.max_columns", 20),
    ):
        return BLOCK.sub(with_output, page.read_text(encoding="utf-8")), pictures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    pages = [FOLDER / f"{name.removesuffix('.md')}.md" for name in options.names] or sorted(FOLDER.glob("*.md"))
    for page in pages:
        text, pictures = run(page)
        if not options.check:
            (FOLDER / "figures").mkdir(exist_ok=True)
            for old in FOLDER.glob(f"figures/{page.stem}-[0-9]*.png"):
                old.unlink()
            for link, picture in pictures.items():
                (FOLDER / link).write_bytes(picture)
            page.write_text(text, encoding="utf-8")
        print(f"{page.name} ran", file=sys.stderr)


if __name__ == "__main__":
    main()
