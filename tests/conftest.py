import gc
import os

import jax
import pytest
from hypothesis.internal.conjecture import providers

from fmjax._process import cache, disk

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 4)
# Tracing makes many objects and little garbage.
gc.set_threshold(100_000)

# Hypothesis mixes in the constants of whichever modules are loaded, so a seeded test would change with any edit.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

# The files that `-m quick` runs: much of the product, with few programs to compile.
QUICK = "bits certificate diagnose errors interface law membership orders scaling tables workbooks"
# These start first, so that no worker is left with one of them when the others have finished.
SLOW = "mixing workloads anywhere uniformity condition accelerator laws docs devices compact statements sizes"


def pytest_collection_modifyitems(items):
    order = {f"test_{name}": place for place, name in enumerate(SLOW.split())}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))
    for item in items:
        if item.path.stem.removeprefix("test_") in QUICK.split():
            item.add_marker("quick")


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def quick_compilation():
    """For tests that compile many small programs and make no claim about the tuned machine code."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True, scope="session")
def _own_compilation_cache(tmp_path_factory):
    """The files, workers and commands of one test run share compiled programs, outside the user's home."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    os.environ["XDG_CACHE_HOME"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder / "fmjax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # Tests that plant a fault in planning must neither find a sound plan on disk nor leave theirs.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(disk, "_folder", lambda: None)
        yield


@pytest.fixture(autouse=True, scope="module")
def _few_live_programs():
    """Each compiled program maps memory, and a process may hold only so many maps."""
    yield
    jax.clear_caches()
    # A pool drawn under `quick_compilation` differs in its last bits from the one that a new process would draw.
    cache._entries.clear()
