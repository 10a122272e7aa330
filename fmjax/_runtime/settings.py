"""JAX keeps its settings and its traces per thread. These helpers carry the first to other threads, and step out of the
second.
"""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

from fmjax._runtime.checks import is_traced
from fmjax._runtime.machine import require_unforked
from fmjax._runtime.messages import unwatched

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class _Switch:
    """A setting for tests and benchmarks, which JAX's caches heed.

    JAX may not be running on any other thread while it makes one, so none is made until it is first set.
    """

    _context: Any = None

    @property
    def value(self) -> bool:
        return self._context is not None and self._context.value

    def __call__(self, value: bool) -> AbstractContextManager[Any]:
        if value == self.value:
            return nullcontext()
        self._context = self._context or jax.make_user_context(False)
        return self._context(value)


class _TraceSetting(threading.local):
    """A setting of the thread that is tracing. JAX's caches do not heed it, but `jit` below does."""

    value: Any = None

    @contextmanager
    def __call__(self, value: str | bool) -> Iterator[None]:
        before, self.value = self.value, value
        try:
            yield
        finally:
            self.value = before


# Sends a CPU down the routes and branches of an accelerator, which is how those are tested.
as_accelerator = _Switch()
# Whether a GPU runs whole chains as Pallas kernels. It is off until they pass `scripts/gpu_check.py` on a card.
in_one_kernel = _Switch()
# The backend whose branch is being traced, "cpu" or "accelerator", where that is known.
traced_for = _TraceSetting()
# Whether the program being traced is the engine's own, for a CPU. A caller's may be exported, which a layout cannot.
in_own_program = _TraceSetting()
_SETTINGS: list[Any] = [
    as_accelerator,
    in_one_kernel,
    *(value for value in vars(jax).values() if isinstance(value, type(jax.enable_x64))),
]


def jit(function: Callable[_Parameters, _Result], **options: Any) -> Callable[_Parameters, _Result]:
    """`jax.jit`, for a function that outlives one trace and may branch by backend."""

    @cache
    def for_settings(*_: object) -> Any:
        # JAX finds earlier traces by a function's identity.
        return jax.jit(wraps(function)(lambda *arguments, **named: function(*arguments, **named)), **options)

    @wraps(function)
    def call(*arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        return for_settings(traced_for.value, in_own_program.value)(*arguments, **named)

    # For whoever wants to lower it, outside any trace.
    vars(call)["outermost"] = lambda: for_settings(None, None)
    return call


def array_function(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Marks an entry point. Its own promotions and transfers are meant, so a caller's guards do not apply inside.

    Nor does `disable_jit`: the kernels expect traced counters, and a pilot run would crawl.
    """

    @wraps(function)
    def guarded(*arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        require_unforked()
        with (
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.transfer_guard("allow"),
            jax.disable_jit(False),
        ):
            return function(*arguments, **named)

    return guarded


def with_present_settings(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """`function` under the settings that hold now, and with jit on, whenever and on whichever thread it is called."""
    values = [setting.value for setting in _SETTINGS]
    variables = contextvars.copy_context()

    def as_now(*arguments: _Parameters.args, **named: _Parameters.kwargs) -> _Result:
        with jax.disable_jit(False), ExitStack() as stack:
            for setting, value in zip(_SETTINGS, values, strict=True):
                if value is not None and setting.value != value:
                    stack.enter_context(setting(value))
            return variables.copy().run(function, *arguments, **named)

    return as_now


def takes_cpu_routes(device: jax.Device) -> bool:
    return device.platform == "cpu" and not as_accelerator.value


def backend_in_use() -> tuple[str, bool]:
    """What a result that was computed on the default device depends on."""
    return jax.local_devices()[0].device_kind, as_accelerator.value


def is_being_compiled() -> bool:
    """Whether work on plain arrays would go into a caller's program. Under a bare vmap or grad it would not."""
    return is_traced(jax.device_put(0))


def is_eager() -> bool:
    """Whether this thread is outside every jit and mesh."""
    return not is_being_compiled() and jax.sharding.get_abstract_mesh().empty


def outside_any_trace(compute: Callable[[], _Result]) -> _Result:
    """Run `compute` eagerly, even when the caller is inside jit or a mesh."""
    if is_eager():
        return compute()
    elsewhere = ThreadPoolExecutor(1)
    try:
        return elsewhere.submit(with_present_settings(compute)).result()
    finally:
        elsewhere.shutdown(wait=False)


# A function of each of many items, on several threads.

_Item = TypeVar("_Item")


def on_threads(function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int) -> Iterator[_Result]:
    """The results in order, under the caller's settings. Few calls are queued, so an interruption ends it soon."""
    function, pool = with_present_settings(function), ThreadPoolExecutor(threads)
    queued: deque[Future[_Result]] = deque()
    try:
        for item in items:
            queued.append(pool.submit(function, item))
            if len(queued) > 2 * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_each_device(
    function: Callable[[_Item, jax.Array], _Result], items: Sequence[_Item], words: jax.Array
) -> Iterator[_Result]:
    """`function(item, words)` with the words on each device in turn. Two threads to a device hide its waits."""
    copies = [jax.device_put(words, device) for device in jax.local_devices()]
    return on_threads(lambda i: function(items[i], copies[i % len(copies)]), range(len(items)), 2 * len(copies))


@contextmanager
def meanwhile() -> Iterator[Callable[[Callable[[], object]], object]]:
    """A way to start work on another thread, which is awaited at the end.

    It is for work that would otherwise be done later. So its errors are dropped: they will come again then.
    """
    elsewhere = ThreadPoolExecutor(1)
    try:
        yield lambda work: elsewhere.submit(with_present_settings(unwatched(work)))
        elsewhere.shutdown()
    finally:
        elsewhere.shutdown(wait=False)
