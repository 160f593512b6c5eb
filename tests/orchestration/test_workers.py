"""Mapping a task over batches."""

import gc
import weakref

import numpy as np
import pytest
from prefect import flow
from prefect.events.worker import EventsWorker

from volbreak.flows.base import start_executor
from volbreak.settings import Settings
from volbreak.tasks.step import step


def fill(batch):
    return np.full(10, batch)


@pytest.fixture
def no_garbage_collector():
    gc.disable()
    yield
    gc.enable()


def test_results_come_in_order_and_are_freed_once_used(prefect_server, no_garbage_collector):
    held = weakref.WeakValueDictionary()

    @flow
    def use_results():
        with start_executor(Settings(workers=2), [step(fill)]) as executor:
            for number, result in enumerate(executor.map(fill, range(12))):
                assert result[0] == number
                held[number] = result
            # Prefect holds on to a task until it has sent the task's events.
            EventsWorker.instance().wait_until_empty()
            return len(held)

    assert use_results() <= 3
