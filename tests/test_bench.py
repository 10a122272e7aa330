"""`fmjax bench`: its record, its comparisons and its check of a device."""

import json
import re
from collections import Counter
from datetime import date

import jax
import numpy as np
import pytest
from family_table import UNDER_STATEMENTS
from support import cases, run, sizes

import fmjax as fm
from fmjax._cli import bench
from fmjax._cli.reports import device_check, timing
from fmjax._runtime import machine


@pytest.fixture(autouse=True)
def _small_cases(monkeypatch):
    monkeypatch.setattr(timing, "_SECONDS_PER_FIGURE", 0)
    monkeypatch.setattr(timing, "_BYTES_COPIED", 1 << 20)
    monkeypatch.setattr(bench, "_CASES_WITH_STATEMENTS", (("2-additive", 3, 2, True),))
    monkeypatch.setattr(bench, "_DEFAULT_CASES", {"additive": (3,)})
    monkeypatch.setattr(bench, "_CRITERIA_FOR_THE_PAPER", 3)
    # A cold start would cost the other tests their programs.
    monkeypatch.setattr(jax, "clear_caches", lambda: None)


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


SMALL = "bench", "--family", "additive", "-n", 3, 4, "--batch", 50


def test_a_run_records_its_setting_and_can_be_repeated_from_its_file(tmp_path):
    (tmp_path / "a.json").write_text(run(*SMALL, "--json").stdout)
    first = json.loads((tmp_path / "a.json").read_text())
    assert (first["jax_version"], first["cores"], first["checks"]) == (jax.__version__, machine.usable_cores(), [])
    assert abs((date.fromisoformat(first["date"]) - date.today()).days) <= 1
    for row, n in zip(first["results"], (3, 4), strict=True):
        assert row["spread"] > 0
        assert row["share_of_copy"] * first["copy_bytes_per_second"] == pytest.approx(
            row["measures_per_second"] * (4 << n)
        )
    second = json.loads(run("bench", "--compare", tmp_path / "a.json", "--json").stdout)
    rates = [[row["measures_per_second"] for row in own["results"]] for own in (first, second)]
    np.testing.assert_allclose([row["ratio"] for row in second["comparison"]], np.divide(*rates[::-1]))
    for narrowed, sizes_run in ((("--family", "additive"), [3, 4]), (("-n", 4), [4])):
        again = json.loads(run("bench", *narrowed, "--compare", tmp_path / "a.json", "--json").stdout)
        assert [(row["family"], row["n"]) for row in again["results"]] == [("additive", n) for n in sizes_run]


def stored_run(path, rows, **more):
    """With the fields of the first release, and no spread unless a row gives one."""
    names = "family", "n", "batch", "measures_per_second", "spread"
    results = [{"valid": True, "converged": row[0] != "bad"} | dict(zip(names, row, strict=False)) for row in rows]
    setting = {"fmjax_version": "0.1.0", "jax_version": "0.10.2", "dtype": "float32", "backend": "cpu"}
    path.write_text(json.dumps(setting | {"device": "cpu\x1b[2J", "results": results} | more))
    return path


def test_only_differences_beyond_the_spreads_are_marked(tmp_path):
    rows = {"same": 119, "up": 121, "down": 82, "bad": 500}
    old = stored_run(tmp_path / "old.json", [(name, 4, 10, 100) for name in (*rows, "gone")] + [("gpu", 4, 99, 1)])
    new = [(name, 4, 10, rate, 0.1) for name, rate in rows.items()] + [("gpu", 4, 10, 1, 0.1), ("gpu", 4, 20, 9, 0.1)]
    new = stored_run(tmp_path / "new.json", new, copy_spread=0.1)
    pairs = json.loads(run("bench", "--compare", old, new, "--json").stdout)["comparison"]
    assert [pair["b_is"] for pair in pairs] == ["", "faster", "slower", "FAILED", "", "faster"]
    assert [pair["ratio"] for pair in pairs] == [1.19, 1.21, 0.82, 5, None, 9]
    unsound, sound = (stored_run(tmp_path / f"{name}.json", [(name, 4, 10, 1)], dtype=name) for name in ("bad", "same"))
    report = json.loads(run("bench", f"--compare={unsound}", sound, "--json").stdout)
    assert [pair["b_is"] for pair in report["comparison"]] == ["A FAILED", ""]
    assert [setting["dtype"] for setting in report["compared"]] == ["bad", "same"]
    assert "differ in dtype" in run("bench", "--compare", unsound, sound).stdout
    assert "batch size 0" in run("bench", "--compare", stored_run(sound, [("a", 4, 0, 1)]), status=1).stderr
    text = run("bench", "--compare", old, new).stdout
    assert "99 / 20" in text
    assert "No spread is recorded for A" in text
    assert "\x1b" not in text
    assert "nothing is marked" in run("bench", "--compare", old, old).stdout


@pytest.mark.parametrize("content", ["", "[1]", '{"results": [{"family": "a"}]}', '{"results": []}', '{"results": 3}'])
def test_a_file_that_is_no_run_is_refused_before_any_timing(content, tmp_path, monkeypatch):
    monkeypatch.delattr(timing, "copy_speed")
    (tmp_path / "a.json").write_text(content)
    assert "a.json is not what" in run("bench", "--compare", tmp_path / "a.json", status=1).stderr


def test_the_host_counts_the_exact_marginals():
    exact = np.array(cases("exact_uniform")[1]["position_by_size"])[sizes(4)]
    np.testing.assert_allclose(device_check.places_in_order(4), exact, atol=1e-10)


@pytest.mark.release
def test_the_check_reaches_every_kernel_and_names_each_fault(monkeypatch):
    checks = device_check.check_device()
    assert [check for check in checks if not check.passed] == []
    methods = {re.search(r"\((.*)\)", check.name)[1] for check in checks if "(" in check.name}
    assert methods == {*UNDER_STATEMENTS, "billiard", "sparse", "closed form"}

    def faulty(key, family, count):
        mu = np.array(fm.sample(key, family, count))
        if "Supermodular" in str(family):
            raise jax.errors.JaxRuntimeError("no such kernel")
        if "prefer" in str(family):
            mu[0, 1] = np.nan
            return mu
        mu[-1] = mu[0]
        return 0.9 * mu + 0.1 * mu.mean(axis=0)

    monkeypatch.setattr(device_check, "sample", faulty)
    # As a product in a GPU's reduced precision would be.
    monkeypatch.setattr(device_check, "mobius", lambda mu: fm.mobius(mu.astype(np.float16).astype(np.float32)))
    monkeypatch.setattr(machine, "device_is_tested", lambda: False)
    failed = run(*SMALL, status=1).stderr.splitlines()[1:]
    kinds = Counter(line.split(": ")[1] for line in failed)
    assert kinds == {
        "exact marginals": 1,
        "independence": 1,
        "membership": 2,
        "uniform law": 8,
        "it raised JaxRuntimeError": 2,
        "mobius": 1,
    }
