"""A MkDocs hook that makes the README the front page, and keeps links that are written for the repository."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
# The path in a relative Markdown link.
TARGET = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def _on_the_site(path: str) -> str:
    """Where a file of the repository is served."""
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def _in_the_repository(target: str, page: File) -> str:
    folder = Path(page.abs_src_path).parent.relative_to(ROOT)
    return posixpath.normpath(posixpath.join(folder.as_posix(), target))


def on_files(files: Files, config: Any) -> Files:
    """Add the README, and every file outside docs/ that a page links to."""

    def add(path: str) -> None:
        if _on_the_site(path) not in files.src_uris and (ROOT / path).is_file():
            files.append(File.generated(config, _on_the_site(path), abs_src_path=str(ROOT / path)))

    add("README.md")
    for page in files.documentation_pages():
        if page.abs_src_path:
            for target in TARGET.findall(page.content_string):
                add(_in_the_repository(target, page))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relink(match: re.Match) -> str:
        served = _on_the_site(_in_the_repository(match[0], page.file))
        return posixpath.relpath(served, posixpath.dirname(page.file.src_uri) or ".")

    return TARGET.sub(relink, markdown) if page.file.abs_src_path else markdown
