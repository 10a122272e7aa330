"""Every example in the README, the docs and examples/ runs. A block marked `no-run` needs other hardware."""

import re
import runpy
import shlex
import shutil
from itertools import pairwise

import pytest
from support import ROOT, run

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|sh refused|text output)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Random streams may change, so these columns of `fmjax rank` may be off by rounding and four standard errors of the
# difference between two runs of 20,000 draws. All else must be exact.
TOLERANCES = {r"mean rank": 0.08, r"rank \d+ %": 3}
RARE_SHARES = {"": "0", "<1": "0", ">99": "100"}


def tolerance_of(heading):
    return next((own for pattern, own in TOLERANCES.items() if re.fullmatch(pattern, heading)), None)


def assert_same_row(shown, printed, header):
    """Figures stand flush right under their headings, and may be blank."""
    headings = list(re.finditer(r"\S+(?: \S+)*", header))
    edges = [0, *(heading.end() for heading in headings[:-1]), None]
    for heading, (start, stop) in zip(headings, pairwise(edges), strict=True):
        cells = [line[start:stop].strip() for line in (shown, printed)]
        if tolerance := tolerance_of(heading[0]):
            ours, theirs = (float(RARE_SHARES.get(cell, cell)) for cell in cells)
            assert abs(ours - theirs) <= tolerance, f"{heading[0]} in: {printed}"
        else:
            assert cells[0] == cells[1], f"{heading[0]} in: {printed}"


def assert_is_excerpt(excerpt, output):
    shown, printed = excerpt.splitlines(), output.splitlines()
    assert shown[0] in printed
    printed = printed[printed.index(shown[0]) :]
    assert len(shown) <= len(printed)
    header = None
    for ours, theirs in zip(shown, printed, strict=False):
        if header and ours:
            assert_same_row(ours, theirs, header)
        else:
            assert ours == theirs
            header = ours if any(map(tolerance_of, ours.split("  "))) else None


REPORT = """20,000 uniform measures

alternative  mean rank  rank 1 %  rank 2 %  best
Alder             1.71        35        <1     4
"""


@pytest.mark.parametrize(("old", "new"), [("1.71", "1.73"), ("35", "36"), ("<1", "  ")])
def test_output_may_differ_by_sampling_noise(old, new):
    assert_is_excerpt(REPORT.replace(old, new), REPORT)


@pytest.mark.parametrize(("old", "new"), [("20,", "21,"), ("1.71", "1.91"), ("35", "40"), ("<1", " 9"), ("4", "5")])
def test_a_wrong_number_fails(old, new):
    with pytest.raises(AssertionError):
        assert_is_excerpt(REPORT.replace(old, new), REPORT)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh refused":
            printed = run(*shlex.split(code)[1:], status=1).stderr
        elif language == "sh":
            for command in re.findall(r"(?:^|&& )fmjax (.*)", code, re.MULTILINE):
                printed = run(*shlex.split(command, comments=True)).stdout
        else:
            assert_is_excerpt(code, printed)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_fresh_capacities_inside_a_training_step():
    errors = runpy.run_path(str(ROOT / "examples" / "random_capacities.py"))["train"]()
    assert errors[-1] < 0.05 * errors[0]


def test_a_choquet_layer_on_real_data():
    result = runpy.run_path(str(ROOT / "examples" / "choquet_layer.py"))["train"]()
    assert result["always_valid"]
    assert result["test_rmse"] < 0.85 * result["rmse_of_the_mean"]
