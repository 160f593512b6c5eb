"""Streams of items: cut into batches of bounded size, or produced ahead on a thread."""

import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

Item = TypeVar("Item")

_POLL_SECONDS = 0.1
_SECONDS_TO_STOP = 2


def batched(
    items: Iterable[Item], size: Callable[[Item], int], limit: int, max_items: int | None = None
) -> Iterator[list[Item]]:
    """Runs of ``items`` whose sizes add up to at most ``limit``. A larger item goes alone."""
    batch: list[Item] = []
    total = 0
    for item in items:
        if batch and (total + size(item) > limit or len(batch) == max_items):
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size(item)
    if batch:
        yield batch


class _Abandoned(BaseException):
    """Ends a producer whose items are no longer wanted."""


def in_background(
    produce: Callable[[Callable[[Item], None]], object],
    *,
    ahead: int = 1,
    timeout: float | None = None,
    cancel: Callable[[], object] = lambda: None,
) -> Generator[Item, None, None]:
    """The items that ``produce`` passes to its argument, and then any error that it raises.

    At most ``ahead`` wait to be taken. Raises ``TimeoutError`` if none comes for ``timeout``
    seconds. ``cancel`` is called to interrupt a producer that is left unfinished.
    """
    waiting: queue.Queue[tuple[bool, Any]] = queue.Queue(ahead)
    is_abandoned = threading.Event()

    def put(is_item: bool, value: object) -> None:
        while not is_abandoned.is_set():
            with suppress(queue.Full):
                return waiting.put((is_item, value), timeout=_POLL_SECONDS)
        raise _Abandoned

    def work() -> None:
        with suppress(_Abandoned):
            try:
                produce(lambda item: put(True, item))
            except BaseException as error:
                put(False, error)
            else:
                put(False, None)

    # A daemon, because a driver that waits for a silent server must not keep the process alive.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    is_item = True
    try:
        while is_item:
            try:
                is_item, value = waiting.get(timeout=timeout)
            except queue.Empty:
                raise TimeoutError from None
            if is_item:
                yield value
            elif value is not None:
                raise value
    finally:
        is_abandoned.set()
        if is_item:
            threading.Thread(target=cancel, daemon=True).start()
        thread.join(_SECONDS_TO_STOP)
