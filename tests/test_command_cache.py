"""The plans and compiled programs that are kept between runs: by the command, and beside JAX's own cache."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass

import jax
import pytest
from support import for_release, start

import fmjax as fm
from fmjax._runtime import cache

FOLDER_IN_USE = cache._folder
JOB = ("sample", "supermodular", "-n", 3, "--count", 20, "--seed", 0)


def draws(home):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(home))
        printed, said = start(*JOB).communicate()
    assert said.startswith("Wrote 20 measures"), said
    return printed


def entries(home, pattern="*"):
    return sorted(path for path in (home / "fmjax").rglob(pattern) if path.is_file())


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
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda data: data[:-3], lambda data: data.replace(b"first", b"other")], ids=range(3)
)
def test_a_damaged_plan_is_never_trusted(harm, folder):
    assert [cache.recalled("job", lambda value=value: value) for value in ("first", "unused")] == ["first"] * 2
    (path,) = folder.iterdir()
    path.write_bytes(harm(path.read_bytes()))
    assert [cache.recalled("job", lambda value=value: value) for value in ("second", "unused")] == ["second"] * 2


def test_a_plan_for_another_request_or_release_is_not_used(folder, monkeypatch):
    cache.recalled("a", lambda: "for a")
    (of_a,) = folder.iterdir()
    cache.recalled("b", lambda: "for b")
    shutil.copy(of_a, *set(folder.iterdir()) - {of_a})
    assert cache.recalled("b", lambda: "for b again") == "for b again"
    monkeypatch.setattr(cache, "_maker", lambda: "another release")
    assert cache.recalled("a", lambda: "new") == "new"


@pytest.mark.parametrize(
    ("setting", "value"), [("jax_disable_most_optimizations", True), ("jax_optimization_level", "O0")]
)
def test_a_plan_made_under_other_rounding_is_not_used(setting, value, folder, monkeypatch):
    cache.recalled("a", lambda: "usual")
    before = jax.config.values[setting]
    jax.config.update(setting, value)
    try:
        assert cache.recalled("a", lambda: "under the setting") == "under the setting"
    finally:
        jax.config.update(setting, before)
    assert cache.recalled("a", lambda: "unused") == "usual"
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert cache.recalled("a", lambda: "under the flag") == "under the flag"


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES_ON_DISK", 3500)
    (folder / "mine").write_bytes(bytes(9000))
    os.utime(folder / "mine", (0, 0))
    for age, name in enumerate(("recent-cache", "older-cache", "oldest-cache")):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (1000 - age, 1000 - age))
    cache.recalled("job", lambda: bytes(1000))
    assert len(cache.recalled("too large to keep", lambda: bytes(4000))) == 4000
    assert sorted(path.name.partition("-")[0] for path in folder.iterdir()) == ["mine", "older", "plan", "recent"]


@pytest.mark.parametrize("mode", [0o770, *for_release(0o707)])
def test_a_folder_that_others_can_write_to_is_not_used(mode, tmp_path, monkeypatch):
    (tmp_path / "fmjax").mkdir()
    (tmp_path / "fmjax").chmod(mode)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert start("sample", "additive", "-n", 2).communicate()[1].startswith("Wrote")
    assert not entries(tmp_path)


IN_PYTHON = """
import sys, jax, fmjax
jax.config.update("jax_compilation_cache_dir", sys.argv[1])
misses, key, settings = [], jax.random.key(0), dict(jax.config.values)
jax.monitoring.register_event_listener(lambda event, **_: misses.extend([event] * event.endswith("cache_misses")))
draw = lambda key: fmjax.sample(key, fmjax.Monotone(3), 4)
if sys.argv[2:]:
    jax.jit(draw)(key)
mu = draw(key)
assert settings.items() <= jax.config.values.items()
print("fmjax._sampling.pilot" in sys.modules, bool(misses), mu.tolist())
"""


def in_python(*arguments):
    """Whether a pilot ran, whether a program was compiled, and the draws."""
    done = subprocess.run([sys.executable, "-c", IN_PYTHON, *arguments], capture_output=True, text=True, check=True)
    return done.stdout.split(maxsplit=2)


def test_with_jaxs_cache_on_a_second_process_neither_plans_nor_compiles(tmp_path):
    first, second = in_python(tmp_path), in_python(tmp_path)
    assert (first[:2], second[:2], second[2]) == (["True"] * 2, ["False"] * 2, first[2])
    assert in_python(tmp_path, "first inside jit")[::2] == ["False", first[2]]
    (tmp_path / cache.PLANS).chmod(0o770)
    assert in_python(tmp_path) == ["True", "False", first[2]]


def test_a_callers_own_family_or_statement_is_not_kept(folder):
    @dataclass(frozen=True)
    class Mine(fm.Monotone):
        pass

    class NoDataclass:
        def __repr__(self):
            return "Mine"

    for request in (NoDataclass(), Mine(3), Mine(3).dual(), fm.Statement("mine_between", (0, 1))):
        assert [cache.recalled(("plan", request), lambda own=own: own) for own in "ab"] == ["a", "b"]
    request = "plan", fm.Monotone(3).where(fm.orness_between(0.6))
    assert [cache.recalled(request, lambda own=own: own) for own in "ab"] == ["a", "a"]


def test_plans_go_to_no_linked_or_remote_folder(tmp_path, monkeypatch):
    def folder_for(programs):
        settings = {"jax_enable_compilation_cache": True, "jax_compilation_cache_dir": programs}
        with monkeypatch.context() as patch:
            patch.setattr(type(jax.config), "values", settings)
            return FOLDER_IN_USE()

    plans = folder_for(str(tmp_path / "own"))
    (tmp_path / cache.PLANS).symlink_to(plans)
    assert plans == tmp_path / "own" / cache.PLANS
    assert [folder_for(programs) for programs in (str(tmp_path), "gs://bucket/cache", None)] == [None] * 3
