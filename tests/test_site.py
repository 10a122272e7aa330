"""The site holds every public name, shows formulas as MathML, and needs no other host."""

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import markdown
import pytest
from mkdocs.exceptions import PluginError
from public_names import MEMBERS, PUBLIC
from support import ROOT


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


@pytest.fixture(scope="module")
def reference(site):
    return "".join(page.read_text() for page in site.glob("reference/*.html"))


def rendered(text):
    hook = runpy.run_path(str(ROOT / "scripts" / "site" / "formulas.py"))["on_page_content"]
    extension = "pymdownx.arithmatex"
    content = markdown.markdown(text, extensions=[extension], extension_configs={extension: {"generic": True}})
    return hook(content, SimpleNamespace(file=SimpleNamespace(src_uri="page.md")))


def test_every_public_name_has_one_entry(reference):
    headings = re.findall(r'<h\d id="(fmjax\.[^"]+)"', reference)
    assert sorted(name for name in headings if not name.endswith("__")) == sorted(PUBLIC | MEMBERS)


def test_no_private_path_shows(reference):
    assert re.findall(r"fmjax\._[\w.]+", reference) == []


def test_all_that_a_page_loads_or_links_to_by_a_path_is_in_the_site(site):
    assert "pip" in (site / "index.html").read_text()
    for page in set(site.rglob("*.html")) - {site / "404.html"}:
        for tag, target in re.findall(r'<(\w+)\b[^<>]*\s(?:href|src)="([^"#]+)', page.read_text()):
            is_link_to_the_web = tag == "a" and target.startswith("https://")
            assert is_link_to_the_web or (page.parent / target).exists(), f"{page.name}: {target}"


def test_formulas_become_mathml():
    content = rendered("If $a < b$, then `$HOME` is no formula, but this is:\n\n$$\\frac{1}{n}$$")
    assert re.findall(r'<math [^>]*display="(\w+)"', content) == ["inline", "block"]
    assert re.search("<mfrac>.*<mn>1</mn>.*<mi>n</mi>.*</mfrac>", content)


@pytest.mark.parametrize("text", [r"$\fract{1}{2}$", r"$\frac{1}$", "$x^$", "${x$", "$x}$", r"$\left( x$", "$x + y"])
def test_bad_tex_fails_the_build(text):
    with pytest.raises(PluginError, match="Bad TeX in page.md"):
        rendered(text)
