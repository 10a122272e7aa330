"""A MkDocs hook that turns TeX into MathML, which browsers show without a script or a download."""

import html
import re
from typing import Any
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# How pymdownx.arithmatex marks a formula.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
CODE = re.compile(r"<code.*?</code>", re.DOTALL)
# How many children these elements need.
ARITY = {"mfrac": 2, "mroot": 2, "msub": 2, "msup": 2, "munder": 2, "mover": 2, "msubsup": 3, "munderover": 3}


def _require_balanced_braces(tex: str) -> None:
    depth = 0
    for token in re.findall(r"\\.|[{}]", tex):
        depth += {"{": 1, "}": -1}.get(token, 0)
        if depth < 0:
            break
    if depth:
        raise ValueError("its braces do not match")


def to_mathml(tex: str, display: str) -> str:
    """The converter lets much bad TeX through, so its input and output are checked."""
    _require_balanced_braces(tex)
    mathml = convert(tex, display=display)
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"{unknown[0]} is unknown")
    for element in ElementTree.fromstring(mathml).iter():
        tag = element.tag.rpartition("}")[2]
        if tag in ARITY and len(element) != ARITY[tag]:
            raise ValueError("an argument is missing")
    return mathml


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def replace(match: re.Match) -> str:
        tag, tex = match[1], html.unescape(match[2])
        try:
            mathml = to_mathml(tex, "block" if tag == "div" else "inline")
        except Exception as error:  # The converter's errors have no common base.
            raise PluginError(f"Bad TeX in {page.file.src_uri}: {tex}: {error!r}") from error
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = FORMULA.sub(replace, content)
    if stray := re.search(r"\$.{0,60}", CODE.sub("", content)):
        raise PluginError(f"Bad TeX in {page.file.src_uri}: {stray[0]}: this dollar sign opens no formula")
    return content
