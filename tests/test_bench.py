"""`fmjax bench` with no family named, which measures the whole product."""

import json

import jax
import pytest
from support import run

import fmjax as fm
from fmjax._cli import bench
from fmjax._reports import timing


@pytest.fixture(autouse=True)
def _small_cases(monkeypatch):
    monkeypatch.setattr(timing, "_SECONDS_PER_FIGURE", 0)
    monkeypatch.setattr(bench, "_CASES_WITH_STATEMENTS", (("2-additive", 3, 2, True),))
    monkeypatch.setattr(bench, "_DEFAULT_CASES", {"additive": (3,)})
    monkeypatch.setattr(bench, "_CRITERIA_FOR_THE_PAPER", 3)
    yield
    jax.config.update("jax_enable_compilation_cache", True)


def test_it_times_statements_compact_draws_and_the_papers_functions(monkeypatch):
    report = json.loads(run("bench", "--batch", 50, "--json").stdout)
    assert [(row["family"], row["method"], row["valid"]) for row in report["results"]] == [
        ("additive", "closed form", True),
        ("2-additive, 2 statements, compact", "rejection", True),
    ]
    assert [row["valid"] and row["ns_per_measure"] > 0 for row in report["functions"]] == [True] * 5
    monkeypatch.setattr(timing, "walk", lambda *arguments: 2 * fm.walk(*arguments))
    failed = [line for line in run("bench", "--batch", 50, status=1).stdout.splitlines() if "FAILED" in line]
    assert [line.split()[0] for line in failed] == ["walk"]
