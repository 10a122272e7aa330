import gc
import os
from functools import cache as once

import jax
import pytest
from jax._src import compiler

from fmjax._process import cache

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 4)
# Tracing makes many objects and little garbage.
gc.set_threshold(100_000)

# The files that `-m quick` runs: much of the product, with few programs to compile.
QUICK = "bits certificate diagnose errors interface law membership orders scaling tables workbooks"
# These start first, so that no worker is left with one of them when the others have finished.
SLOW = "mixing workloads anywhere uniformity condition accelerator laws docs devices compact statements sizes"
# These hold each kernel's law and bits to account in the very machine code that users get, or compare them with
# another process's. Most of the other files' time is compiling, which XLA's plainer code generator nearly halves.
AS_SHIPPED = (
    "bits clusters command_cache commands datasets devices draws engine estimate mixing totals uniformity workloads"
)
PLAINER_CODE = {"xla_cpu_use_fusion_emitters": False}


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


@once
def has_plainer_code():
    try:
        jax.jit(lambda x: -x, compiler_options=PLAINER_CODE).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@pytest.fixture(autouse=True, scope="module")
def _plainer_code(request):
    def with_plainer_code(*arguments, usual=compiler.get_compile_options, env_options_overrides=None, **named):
        return usual(*arguments, env_options_overrides=dict(env_options_overrides or {}) | PLAINER_CODE, **named)

    with pytest.MonkeyPatch.context() as patch:
        if request.path.stem.removeprefix("test_") not in AS_SHIPPED.split() and has_plainer_code():
            # JAX has no public setting for the options of every program.
            patch.setattr(compiler, "get_compile_options", with_plainer_code)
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


@pytest.fixture(autouse=True, scope="module")
def _few_live_programs():
    """Each compiled program maps memory, and a process may hold only so many maps."""
    yield
    jax.clear_caches()
    # A pool drawn under `quick_compilation` differs in its last bits from the one that a new process would draw.
    cache._entries.clear()
