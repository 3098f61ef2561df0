"""MkDocs hooks. The site has the layout of the repository, so that the pages' links work in both."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
PAGES = (
    "README.md",
    "CONTRIBUTING.md",
    "datasets/README.md",
    "vignettes/*.md",
    "vignettes/figures/*",
    "vignettes/examples/*/*",
)


def on_files(files: Any, config: Any) -> Any:
    """Move the manual under docs/, and add the pages that lie outside it."""
    manual = [file for file in files if file.src_dir == config.docs_dir]
    for file in manual:
        files.remove(file)
    paths = [Path(file.abs_src_path) for file in manual if not file.src_uri.endswith((".py", ".pyc"))]
    for path in [*paths, *(path for pattern in PAGES for path in sorted(ROOT.glob(pattern)))]:
        files.append(
            File(path.resolve().relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls)
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A repository browser needs a bar in a table's code escaped; MkDocs would print the backslash."""

    def unescaped(row: re.Match[str]) -> str:
        return re.sub(r"`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0])

    return re.sub(r"^\|.*", unescaped, markdown, flags=re.MULTILINE)
