"""Cutting work into batches of bounded size."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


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
