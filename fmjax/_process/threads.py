"""A function of each of many items, on several threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from fmjax._process.progress import unwatched
from fmjax._process.settings import with_present_settings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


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


def on_each_device(function: Callable[[_Item, jax.Array], _Result], items: Sequence[_Item], words: jax.Array) -> Any:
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
