import gc
import os
from pathlib import Path
from unittest import mock

import inside
import jax
import pytest
from hypothesis.internal.conjecture import providers

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 4)
# Tracing makes many objects and little garbage.
gc.set_threshold(100_000)

# Hypothesis mixes in the constants of whichever modules are loaded, so a seeded test would change with any edit.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

# The files that `-m quick` runs: much of the product, with few programs to compile.
QUICK = "bits certificate diagnose errors files interface law membership orders scaling tables workbooks"
# These start first, so that no worker is left with one of them when the others have finished.
SLOW = "draws docs condition uniformity accelerator mixing workloads compact statements laws anywhere moves analysis"
# Each compiled program maps memory, and Linux lets a process hold 65,530 maps.
MAPS, MOST_MAPS = Path("/proc/self/maps"), 35_000


def is_unoptimised(node):
    return node.get_closest_marker("unoptimised") is not None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    order = {f"test_{name}": place for place, name in enumerate(SLOW.split())}
    items.sort(key=lambda item: (is_unoptimised(item), order.get(item.path.stem, len(order))))
    for item in items:
        if item.path.stem.removeprefix("test_") in QUICK.split() and not item.get_closest_marker("release"):
            item.add_marker("quick")


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def own_plans():
    """For a test that changes how plans are made. It finds none of the others', and leaves none behind."""
    with inside.empty_store():
        yield


@pytest.fixture(autouse=True, scope="session")
def _one_local_device():
    """A dataset or an estimate would compile for each of the four. Meshes still have them all."""
    first = jax.devices()[:1]
    with mock.patch.object(jax, "local_devices", return_value=first):
        yield


@pytest.fixture(autouse=True)
def _cache_stays_on():
    """`fmjax bench` turns it off for its process."""
    yield
    jax.config.update("jax_enable_compilation_cache", True)


@pytest.fixture(autouse=True, scope="session")
def _own_compilation_cache(tmp_path_factory):
    """The files, workers and commands of one test run share compiled programs, outside the user's home."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    os.environ["XDG_CACHE_HOME"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder / "fmjax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with inside.no_plans_on_disk():
        yield


@pytest.fixture(autouse=True, scope="module")
def _shared_programs(request):
    """Programs and plans are kept from file to file, but unoptimised ones never reach a file that wants the others."""
    has_changed_back = jax.config.values["jax_disable_most_optimizations"] and not is_unoptimised(request.node)
    if has_changed_back or (MAPS.exists() and MAPS.read_bytes().count(b"\n") > MOST_MAPS):
        jax.clear_caches()
    if has_changed_back:
        inside.forget_everything()
    jax.config.update("jax_disable_most_optimizations", is_unoptimised(request.node))
