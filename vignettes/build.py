"""Run the examples of the README, the manual and the vignettes, and write what they print and draw into the pages.

python -m vignettes.build [PAGE...]           rewrite the output and the figures
python -m vignettes.build --check [PAGE...]   change nothing; fail where a page shows other output, or lacks an alt text

A PAGE is a path, such as docs/fitting.md; without any, all pages run. CONTRIBUTING.md says how to write an example.
A page NAME.md starts with the files of examples/NAME. One with <!-- needs: PACKAGE --> is skipped without that package.
"""

from __future__ import annotations

import argparse
import contextlib
import difflib
import importlib.util
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import matplotlib

matplotlib.use("Agg")

import matplotlib.pyplot as plt
import pandas as pd

import rmixed.cli
from rmixed.errors import RmixedWarning
from vignettes.matching import is_shortened, matches

ROOT = Path(__file__).resolve().parent.parent
PAGES = ("README.md", "docs/*.md", "vignettes/*.md")
EXAMPLE = re.compile(
    r"^(?P<source>```(?P<language>python|sh)\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?"
    r"(?P<figures>(?:\n!\[[^\n]*\]\(figures/[^\n]*\)\n)*)",
    re.DOTALL | re.MULTILINE,
)
FIGURE = re.compile(r"!\[(.*)\]\((.*)\)")
PLACEHOLDER = "The figure that the code above draws"


class BrokenExample(Exception):
    """An example failed, and its page does not show that failure."""


def run_python(code: str, shown: str, namespace: dict) -> None:
    try:
        exec(code, namespace)
    except Exception as error:
        if not re.search(rf"^{type(error).__name__}:", shown, re.MULTILINE):
            raise BrokenExample(traceback.format_exc()) from None
        print(f"{type(error).__name__}: {error}")


def run_shell(code: str, shown: str) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            status = run_command(line)
        print(errors.getvalue(), end="")
        if status and "error" not in shown.lower():
            raise BrokenExample(f"{line}\nended with status {status}: {errors.getvalue()}")


def run_command(line: str) -> int:
    """A plain call of rmixed runs in this process, which saves a second of imports; anything else in a shell."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["rmixed"] and not {"|", ">", "&&"}.intersection(words):
        return rmixed.cli.main(words[1:])
    define = f'rmixed() {{ PYTHONPATH={shlex.quote(str(ROOT))} {shlex.quote(sys.executable)} -m rmixed "$@"; }}\n'
    done = subprocess.run(["sh", "-c", define + line], capture_output=True, text=True)
    print(done.stdout, end="")
    print(done.stderr, end="", file=sys.stderr)
    return done.returncode


def printed_by(example: re.Match[str], namespace: dict) -> str:
    """What a user would see, rmixed's warnings included."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("always", RmixedWarning)
        warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
        if example["language"] == "python":
            run_python(example["code"], example["shown"] or "", namespace)
        else:
            run_shell(example["code"], example["shown"] or "")
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines()).strip("\n")


@dataclass
class Run:
    """One page's examples, run from top to bottom."""

    page: Path
    namespace: dict = field(default_factory=lambda: {"__name__": "__main__"})
    pictures: dict[str, bytes] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)

    def refreshed(self, example: re.Match[str]) -> str:
        """The example with the output that it gives today."""
        if example["language"] == "sh" and not re.search(r"^rmixed ", example["code"], re.MULTILINE):
            return example[0]
        place = f"{self.page.name}:{example.string.count(chr(10), 0, example.start()) + 1}"
        try:
            text = self._text(example, printed_by(example, self.namespace), place)
        except BrokenExample as failure:
            raise BrokenExample(f"{place}: the example failed.\n{failure}") from None
        parts = [example["source"], *[f"```text\n{text}\n```\n"] * bool(text)]
        return "\n".join(parts + self._figures(example["figures"]))

    def _text(self, example: re.Match[str], printed: str, place: str) -> str:
        if example["language"] == "sh" and example["shown"] is None:
            return ""
        shown = (example["shown"] or "").strip("\n")
        if matches(shown, printed):
            return shown if is_shortened(shown) else printed
        lines = difflib.unified_diff(shown.splitlines(), printed.splitlines(), "shown", "printed", n=1, lineterm="")
        self.differences.append("\n".join([f"{place}: the page shows other output.", *lines]))
        return printed

    def _figures(self, written: str) -> list[str]:
        """Save the open figures under the links that the page has, and make links for any further ones."""
        links = FIGURE.findall(written)
        for place, figure in enumerate(map(plt.figure, plt.get_fignums())):
            if place == len(links):
                link = f"figures/{self.page.stem}-{len(self.pictures) + 1}.png"
                links.append((PLACEHOLDER, link))
            figure.savefig(picture := io.BytesIO(), format="png", dpi=100, bbox_inches="tight", facecolor="white")
            self.pictures[links[place][1]] = picture.getvalue()
        plt.close("all")
        return [f"![{caption}]({link})\n" for caption, link in links]


def undescribed(page: Path, text: str) -> list[str]:
    """A new figure gets a placeholder as its alt text, which the author must replace."""
    links = [link for caption, link in FIGURE.findall(text) if caption.strip() in ("", PLACEHOLDER)]
    return [f"{page.name}: {link} needs an alt text that says what the figure shows." for link in links]


def build(page: Path, check: bool) -> list[str]:
    """Run a page in an empty folder, rewrite it unless this is a check, and return what is wrong with it."""
    run, written, start = Run(page), page.read_text(encoding="utf-8"), time.process_time()
    if re.search(r"^ +```python", written, re.MULTILINE):
        return [f"{page.name}: an indented example cannot be run. Start its fence in the first column."]
    needed = " ".join(re.findall(r"<!-- needs: (.*) -->", written)).split()
    if lacking := [name for name in needed if importlib.util.find_spec(name) is None]:
        print(f"{page.parent.name}/{page.name} was NOT run: it needs {', '.join(lacking)}", file=sys.stderr)
        return []
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        pd.option_context("display.width", 110, "display.max_columns", 20),
    ):
        if (inputs := page.parent / "examples" / page.stem).is_dir():
            shutil.copytree(inputs, scratch, dirs_exist_ok=True)
        try:
            text = EXAMPLE.sub(run.refreshed, written)
        except BrokenExample as failure:
            plt.close("all")
            return [*run.differences, str(failure)]
    print(f"{page.parent.name}/{page.name} ran in {time.process_time() - start:.1f} s of CPU", file=sys.stderr)
    if check:
        return run.differences + undescribed(page, text)
    for link, picture in run.pictures.items():
        (page.parent / link).parent.mkdir(exist_ok=True)
        (page.parent / link).write_bytes(picture)
    page.write_text(text, encoding="utf-8", newline="\n")
    return []


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE")
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--jobs", type=int, default=1, help="pages to run at a time (1)")
    options = parser.parse_args()
    pages = [page.resolve() for page in options.pages] or [page for name in PAGES for page in sorted(ROOT.glob(name))]
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        results = (pool.map if options.jobs > 1 else map)(partial(build, check=options.check), pages)
        faults = [fault for result in results for fault in result]
    print(*faults, sep="\n\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
