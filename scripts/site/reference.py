"""A MkDocs hook that writes the reference: a page for each topic, with every public name on one of them."""

import inspect
import json
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import griffe
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

sys.path.append(str(Path(__file__).parents[1]))
from public_names import EXPORTED, PUBLIC, RESULT_TYPES, members_of, returned_by

import fmjax
from fmjax._stored import HOMES


class Topic(NamedTuple):
    title: str
    # The page of the manual that introduces it.
    manual: str
    # The packages of fmjax whose names belong here, unless `topic_of` places them by their type.
    packages: tuple[str, ...] = ()


TOPICS = {
    "families": Topic("Families", "families.md", ("_families",)),
    "statements": Topic("Statements", "decisions.md#statements"),
    "sampling": Topic("Sampling", "sampling.md", ("_sampling",)),
    "analysis": Topic("Transforms, indices and integrals", "analysis.md", ("_measures",)),
    "compact": Topic("Compact measures", "compact.md"),
    "decisions": Topic("Decision analysis", "decisions.md", ("_decision",)),
    "learning": Topic("Learning", "learning.md", ("_learning",)),
    "files": Topic("Files and large runs", "files.md", ("_io",)),
    "paper": Topic("The paper's method", "paper.md", ("_paper",)),
}
OPERATORS = ("__and__", "__getitem__", "__len__")
FIRST_ON_THEIR_PAGES = (fmjax.Family, fmjax.Statement, fmjax.Compact)


def _defining_module(value: Any) -> str:
    """A class that users pickle names another."""
    homes = (f"fmjax.{module}" for module, names in HOMES.items() if value.__name__ in names.split())
    return next(homes, value.__module__)


def topic_of(path: str) -> str:
    value = PUBLIC[path]
    if value in (fmjax.Statement, fmjax.ConflictError) or returned_by(value) == [fmjax.Statement]:
        return "statements"
    if value in (fmjax.Compact, fmjax.to_compact):
        return "compact"
    if inspect.isclass(value) and issubclass(value, fmjax.Family):
        return "families"
    if value is fmjax.stream:
        return "files"
    for name, topic in TOPICS.items():
        if _defining_module(value).split(".")[1] in topic.packages:
            return name
    raise PluginError(f"{path} is defined in {value.__module__}. Give that package a topic in {__file__}.")


def _place_on_page(path: str) -> tuple:
    return PUBLIC[path] not in FIRST_ON_THEIR_PAGES, path in RESULT_TYPES, path.count("."), path.lower()


def _entry(path: str) -> str:
    value = PUBLIC[path]
    operators = [name for name in OPERATORS if name in vars(value) and vars(value)[name].__doc__]
    members = [*members_of(value), *operators]
    options = {
        "members": members,
        "inherited_members": members,
        "heading": path if path in EXPORTED else value.__name__,
        "toc_label": path.removeprefix("fmjax."),
        # Users do not build results, statements or the abstract `Family`.
        "merge_init_into_class": path in EXPORTED and value is not fmjax.Statement and not inspect.isabstract(value),
    }
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def _page(name: str) -> str:
    topic = TOPICS[name]
    paths = sorted((path for path in PUBLIC if topic_of(path) == name), key=_place_on_page)
    opening = f"# {topic.title}\n\n[The manual](../{topic.manual}) introduces these names.\n"
    return "\n".join([opening, *map(_entry, paths)])


class ResultTypes(griffe.Extension):
    """Lets result types be documented and linked to as `fmjax.Dataset` and so on."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for result in RESULT_TYPES.values():
            pkg.set_member(
                result.__name__, griffe.Alias(result.__name__, f"{_defining_module(result)}.{result.__name__}")
            )


def on_config(config: Any) -> None:
    config.nav.append({"Reference": [f"reference/{name}.md" for name in TOPICS]})


def on_files(files: Files, config: Any) -> Files:
    for name in TOPICS:
        files.append(File.generated(config, f"reference/{name}.md", content=_page(name)))
    return files


def on_post_page(output: str, **_: Any) -> str:
    """An annotation's tooltip would show the private module that defines it."""
    return re.sub(r' title="fmjax\._[^"]*"', "", output)
