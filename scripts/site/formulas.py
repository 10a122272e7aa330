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
# Sound TeX that the converter knows by another name.
SYNONYMS = {
    r"\\[lr]Vert": r"\\|",
    r"\\[lr]vert": "|",
    r"\\arg(?![a-z])": r"\\operatorname{arg}",
    r"\{aligned\}": "{align*}",
}
BARS = ("|", "\N{DOUBLE VERTICAL LINE}")
OPENINGS = ("(", "[", "{")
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


def _set_as_tex_would(parent: ElementTree.Element, display: str) -> None:
    """Mend the spacing of an element's children. Browsers take a bar for a relation, and any minus for a difference."""
    if parent.tag == "msub" and parent[0].text in ("max", "min") and display == "block":
        parent.tag = "munder"
    texts = [None, *(child.text for child in parent), None]
    for before, child, after in zip(texts, parent, texts[2:], strict=False):
        text = child.text or ""
        if text == "\N{REVERSE SOLIDUS OPERATOR}":
            # Few fonts have that character.
            child.tag, child.text = "mo", "\N{SET MINUS}"
        elif text == ":":
            child.tag = "mo"
        elif text in BARS or "minsize" in child.attrib or (text == "\N{MINUS SIGN}" and before in OPENINGS):
            child.attrib |= {"lspace": "0", "rspace": "0"}
            if "minsize" not in child.attrib and "fence" not in child.attrib:
                child.set("stretchy", "false")
        elif child.tag in ("mi", "mo") and len(text) > 1 and text.isalpha():
            child.tag = "mo"
            child.attrib |= {"lspace": "0.1em", "rspace": "0" if after in OPENINGS else "0.17em"}


def to_mathml(tex: str, display: str) -> str:
    """The converter lets much bad TeX through, so its input and output are checked."""
    _require_balanced_braces(tex)
    for pattern, known in SYNONYMS.items():
        tex = re.sub(pattern, known, tex)
    mathml = convert(tex, display=display)
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"{unknown[0]} is unknown")
    # HTML needs no namespace.
    root = ElementTree.fromstring(re.sub(r' xmlns="[^"]*"', "", mathml))
    for element in root.iter():
        if element.tag in ARITY and len(element) != ARITY[element.tag]:
            raise ValueError("an argument is missing")
        _set_as_tex_would(element, display)
    return ElementTree.tostring(root, encoding="unicode", method="html")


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
