"""The private names that several test files need. A file that tests one private module imports that itself."""

import importlib
import inspect
import pkgutil
from collections import OrderedDict
from contextlib import contextmanager, suppress
from unittest import mock

import click
import numpy as np

from fmjax import _sampling
from fmjax._cli.main import cli
from fmjax._cli.scores import read_scores
from fmjax._families.family import normal_form
from fmjax._runtime import cache
from fmjax._runtime.arrays import as_tables
from fmjax._runtime.cache import forget_everything
from fmjax._runtime.settings import as_accelerator
from fmjax._sampling import sampler
from fmjax._sampling.choice import candidates_for
from fmjax._sampling.kernels.base import Kernel, Unsuitable
from fmjax._sampling.kernels.metropolis import MetropolisKernel
from fmjax._sampling.pilot import Pilot
from fmjax._sampling.variance import _OfFractions

__all__ = ["as_accelerator", "cli", "forget_everything", "normal_form"]

FLOAT32 = np.dtype("float32")
RUN_THE_COMMAND = "from fmjax._cli.main import main; main()"


def empty_store():
    return mock.patch.multiple(cache, _entries=OrderedDict(), _newest={})


def no_plans_on_disk():
    return mock.patch.object(cache, "_folder", return_value=None)


def sampler_of(family):
    return sampler.sampler_for(family, FLOAT32)


@contextmanager
def plans_of_a_cpu():
    """So that a CPU and its stand-in for a GPU start from the same pool."""
    own = sampler._uniform_sampler

    def on_cpu(_, *arguments, **named):
        with as_accelerator(False):
            return own(sampler.backend_in_use(), *arguments, **named)

    with mock.patch.object(sampler, "_uniform_sampler", on_cpu):
        yield


def chain_of(family, method):
    """One of the chains that a plan could choose, ready to run."""
    for candidate in candidates_for(normal_form(family), FLOAT32):
        with suppress(Unsuitable):
            if (chain := candidate.build()).method == method:
                return chain._replace(kernel=as_tables(chain.kernel, np.float32))
    raise LookupError(method)


def mixed_pilot(chain, rounds=8):
    """The chain's pilot, or None if it has not mixed in so many rounds."""
    pilot = Pilot(chain, FLOAT32)
    for _ in range(rounds):
        pilot.next_round()
        if pilot.has_mixed:
            return pilot
    return None


def _descendants(base):
    return {kind for child in base.__subclasses__() for kind in (child, *_descendants(child))}


def kernels_not_reached(families):
    """The names of the kernels in the source that no plan for these families chooses."""
    for module in pkgutil.walk_packages(_sampling.__path__, f"{_sampling.__name__}."):
        importlib.import_module(module.name)
    defined = {kind for kind in _descendants(Kernel) if kind.__module__.startswith("fmjax.")}
    reached = {type(sampler_of(family).chain.kernel) for family in families}
    return sorted(
        kind.__name__
        for kind in defined - reached
        if not inspect.isabstract(kind) and not issubclass(kind, MetropolisKernel | _OfFractions)
    )


def table_of(command, *arguments):
    """The table that `fmjax rank` or `fmjax fit` would go on with. A refusal is a ValueError."""
    with cli.commands[command].make_context(command, list(map(str, arguments))) as context:
        given = context.params
        wish = {"are_alternatives": True} if command == "rank" else {"target": given["target"] or True}
        try:
            return read_scores(given["file"], given, drop_incomplete=given.get("drop_incomplete"), **wish)
        except click.ClickException as refusal:
            raise ValueError(refusal.message) from None
