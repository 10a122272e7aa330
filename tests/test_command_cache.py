"""The plans and compiled programs that the command keeps between runs."""

import os
import shutil

import jax
import pytest
from support import start

from fmjax._process import disk

JOB = ("sample", "supermodular", "-n", 3, "--count", 20, "--seed", 0)


def draws(home):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home))
        printed, said = start(*JOB).communicate()
    assert said.startswith("Wrote 20 measures"), said
    return printed


def entries(home, pattern="*"):
    return sorted((home / "fmjax").glob(pattern))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    return home, draws(home)


def test_a_repeated_job_makes_nothing_anew_and_draws_the_same(first_run):
    home, expected = first_run
    assert entries(home, "plan-*")
    assert entries(home, "*-cache")
    before = {path: path.stat().st_ino for path in entries(home)}
    assert draws(home) == expected
    assert {path: path.stat().st_ino for path in entries(home)} == before


def test_truncated_plans_and_programs_are_replaced(first_run):
    home, expected = first_run
    cut = {path: path.stat().st_size // 2 for path in entries(home)}
    for path, size in cut.items():
        os.truncate(path, size)
    assert draws(home) == expected
    assert all(path.stat().st_size > size for path, size in cut.items())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_folder", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda data: data[:-3], lambda data: data.replace(b"first", b"other")], ids=range(3)
)
def test_a_damaged_plan_is_never_trusted(harm, folder):
    assert [disk.recalled("job", lambda value=value: value) for value in ("first", "unused")] == ["first"] * 2
    (path,) = folder.iterdir()
    path.write_bytes(harm(path.read_bytes()))
    assert [disk.recalled("job", lambda value=value: value) for value in ("second", "unused")] == ["second"] * 2


def test_a_plan_for_another_request_or_release_is_not_used(folder, monkeypatch):
    disk.recalled("a", lambda: "for a")
    (of_a,) = folder.iterdir()
    disk.recalled("b", lambda: "for b")
    shutil.copy(of_a, *set(folder.iterdir()) - {of_a})
    assert disk.recalled("b", lambda: "for b again") == "for b again"
    monkeypatch.setattr(disk, "_maker", lambda: "another release")
    assert disk.recalled("a", lambda: "new") == "new"


@pytest.mark.parametrize(
    ("setting", "value"), [("jax_disable_most_optimizations", True), ("jax_optimization_level", "O0")]
)
def test_a_plan_made_under_other_rounding_is_not_used(setting, value, folder, monkeypatch):
    disk.recalled("a", lambda: "usual")
    before = jax.config.values[setting]
    jax.config.update(setting, value)
    try:
        assert disk.recalled("a", lambda: "under the setting") == "under the setting"
    finally:
        jax.config.update(setting, before)
    assert disk.recalled("a", lambda: "unused") == "usual"
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert disk.recalled("a", lambda: "under the flag") == "under the flag"


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(disk, "MOST_BYTES", 3500)
    for age, name in enumerate(("recent-cache", "older-cache", "oldest-cache")):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (1000 - age, 1000 - age))
    disk.recalled("job", lambda: bytes(1000))
    assert len(disk.recalled("too large to keep", lambda: bytes(4000))) == 4000
    assert sorted(path.name.partition("-")[0] for path in folder.iterdir()) == ["older", "plan", "recent"]


def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "fmjax").mkdir()
    (tmp_path / "fmjax").chmod(0o777)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert start("sample", "additive", "-n", 2).communicate()[1].startswith("Wrote")
    assert not entries(tmp_path)
