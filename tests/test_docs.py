"""Every example in the README, the docs and examples/ runs. A block marked `no-run` needs other hardware."""

import re
import runpy
import shlex
import shutil

import pytest
from support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|text output)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            for command in re.findall(r"(?:^|&& )fmjax (.*)", code, re.MULTILINE):
                printed = run(*shlex.split(command, comments=True)).stdout
        else:
            # Random streams may change between releases, so the digits are not compared.
            assert re.sub(r"[\d\s]+", " ", code).strip() in re.sub(r"[\d\s]+", " ", printed)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()


def test_fresh_capacities_inside_a_training_step():
    errors = runpy.run_path(str(ROOT / "examples" / "random_capacities.py"))["train"]()
    assert errors[-1] < 0.05 * errors[0]


def test_a_choquet_layer_on_real_data():
    result = runpy.run_path(str(ROOT / "examples" / "choquet_layer.py"))["train"]()
    assert result["always_valid"]
    assert result["test_rmse"] < 0.85 * result["rmse_of_the_mean"]
