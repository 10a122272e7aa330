"""Helpers that several test files share."""

import json
import math
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from click.testing import CliRunner
from inside import RUN_THE_COMMAND, cli, table_of

import fmjax as fm

DATA = Path(__file__).parent / "data"
ROOT = DATA.parent.parent
COMMAND = [sys.executable, "-m", "fmjax"]
CAPACITY = [0, 0.1, 0.2, 0.35, 0.15, 0.3, 0.45, 0.6, 0.05, 0.25, 0.4, 0.55, 0.5, 0.7, 0.8, 1]
# For a program that runs once, on a few rows, and whose last bits do not matter. It compiles in half the time.
rough_jit = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def for_release(*cases):
    """Cases of a parametrised test that only scripts/release_checks.sh runs."""
    return [pytest.param(*(case if type(case) is tuple else [case]), marks=pytest.mark.release) for case in cases]


def usually(cases, *usual):
    """All the cases, of which the others are `for_release`."""
    assert all(case in cases for case in usual)
    return [case if case in usual else for_release(case)[0] for case in cases]


def cases(name):
    return json.loads((DATA / f"{name}.json").read_text())["cases"]


def family_of(spec):
    family, *terms = (getattr(fm, name)(*arguments) for name, *arguments in spec)
    for part in (term for term in terms if isinstance(term, fm.Family)):
        family &= part
    return family.where(*(term for term in terms if isinstance(term, fm.Statement)))


def sizes(n):
    return np.array([bin(subset).count("1") for subset in range(1 << n)])


def run(*arguments, status=0):
    """The command, in this process. An exception that would have been a traceback fails the test."""
    result = CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def start(*arguments, first="pass"):
    """The command, as a process of its own, after one line of Python."""
    program = [sys.executable, "-c", f"{first}; {RUN_THE_COMMAND}"]
    return subprocess.Popen([*program, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def gap_from_moments(sample, mean, sd, draws=math.inf, errors=5, tails=None):
    """The worst gap in a mean or a spread, in standard deviations, beyond so many standard errors.

    The moments are those of `draws` draws, whose squared scores have the spread `tails`.
    """
    scores = (np.asarray(sample, np.float64) - mean) / sd
    noise = errors * math.sqrt(1 / len(scores) + 1 / draws)
    tails = (scores**2).std(axis=0) if tails is None else tails
    return np.r_[0, abs(scores.mean(axis=0)) - noise, abs(scores.std(axis=0) - 1) - noise * tails / 2].max()


def moment_gap(mu, reference):
    """From another sample. The suite compares thousands of moments, and another processor gives other draws."""
    mu, reference = np.asarray(mu, np.float64), np.asarray(reference, np.float64)
    mean, sd = reference.mean(axis=0), reference.std(axis=0)
    moving = sd > 1e-6
    np.testing.assert_allclose(mu[:, ~moving], np.broadcast_to(mean[~moving], mu[:, ~moving].shape), atol=1e-5)
    tails = (((reference[:, moving] - mean[moving]) / sd[moving]) ** 2).std(axis=0)
    return gap_from_moments(mu[:, moving], mean[moving], sd[moving], len(reference), tails=tails)


@contextmanager
def every_guard():
    guards = jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"), jax.debug_key_reuse(True)
    with ExitStack() as stack:
        for guard in (*guards, jax.debug_nans(True), jax.transfer_guard("disallow")):
            stack.enter_context(guard)
        yield


@contextmanager
def compilations():
    """A list that gains an entry for every program that is compiled."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def readings(command, *arguments, cause=""):
    """The table that each command in a refusal gives, by the flags that follow its file."""
    with pytest.raises(ValueError, match=f"(?s){cause}") as refusal:
        table_of(command, *arguments)
    commands = [shlex.split(line)[1:] for line in str(refusal.value).splitlines() if line.startswith("  fmjax ")]
    return {shlex.join(own[2:]): table_of(*own) for own in commands}
