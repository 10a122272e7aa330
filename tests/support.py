"""Helpers that several test files share."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
from click.testing import CliRunner

import fmjax as fm
from fmjax._cli.main import cli
from fmjax._families.family import normal_form
from fmjax._numerics.arrays import as_tables
from fmjax._reports.moments import gaps_from_sample
from fmjax._sampling.methods import methods_for
from fmjax._sampling.pilot import Pilot

DATA = Path(__file__).parent / "data"
ROOT = DATA.parent.parent
COMMAND = [sys.executable, "-m", "fmjax"]
CAPACITY = [0, 0.1, 0.2, 0.35, 0.15, 0.3, 0.45, 0.6, 0.05, 0.25, 0.4, 0.55, 0.5, 0.7, 0.8, 1]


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
    program = [sys.executable, "-c", f"{first}; from fmjax._cli.main import main; main()"]
    return subprocess.Popen([*program, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def moment_gap(mu, reference):
    """The worst gap in a mean or a spread, in standard deviations, beyond five standard errors.

    The suite compares thousands of moments, and rounding gives another processor other draws.
    """
    mu, reference = np.asarray(mu, np.float64), np.asarray(reference, np.float64)
    mean, sd = reference.mean(axis=0), reference.std(axis=0)
    moving = sd > 1e-6
    np.testing.assert_allclose(mu[:, ~moving], np.broadcast_to(mean[~moving], mu[:, ~moving].shape), atol=1e-5)
    return max(gaps_from_sample(mu, reference, errors=5)[:2])


def chain_of(family, method):
    """One of the chains that a plan could choose, ready to run."""
    built = (own.build() for own in methods_for(normal_form(family), np.dtype("float32")))
    chain = next(own for own in built if getattr(own, "method", None) == method)
    return chain._replace(kernel=as_tables(chain.kernel, np.float32))


def mixed_pilot(chain, rounds=8):
    """The chain's pilot, or None if it has not mixed in so many rounds."""
    pilot = Pilot(chain, np.dtype("float32"))
    for _ in range(rounds):
        pilot.next_round()
        if pilot.has_mixed:
            return pilot
    return None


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
