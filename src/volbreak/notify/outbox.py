"""The outbox: what each URL has still to be told, kept in a file of the home.

News is not copied here. The outbox holds the last run whose news each URL has got, and the rest is
read from the published results, so a kill after publishing loses none. It is not a table, because a
damaged warehouse is among the things to be reported. A kill between a delivery and its record
repeats that digest.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.news.storage import NewsItem, read_news
from volbreak.notify.delivery import DeliveryError, Kind, Problem, deliver, write_digest
from volbreak.notify.urls import Url
from volbreak.utils.atomic import write_atomically
from volbreak.warehouse.connection import DATABASE_ERRORS, open_to_read

_MAX_PROBLEMS = 10_000


class _Position(NamedTuple):
    """The last run whose news was delivered, if any run has started, and the last problem."""

    run_id: int | None = None
    problem: int = 0


class _Outbox(BaseModel):
    """A URL that is not in ``positions``, such as a corrected one, starts from ``oldest``."""

    oldest: _Position = _Position()
    positions: dict[str, _Position] = {}
    problems: list[Problem] = []
    n_problems: int = 0
    undelivered: list[str] = []
    told: list[str] = []

    def untold(
        self, problems: Sequence[tuple[Kind, str]], once: Mapping[str, str]
    ) -> list[tuple[Kind, str]]:
        """``problems``, less those whose version in ``once`` was here before."""
        told, current = set(self.told), set(once.values())
        self.told = [*(v for v in self.told if v not in current), *current]
        del self.told[: -len(current) - _MAX_PROBLEMS]
        return [(kind, text) for kind, text in problems if once.get(text) not in told]

    def add(self, problems: Sequence[tuple[Kind, str]], now: str) -> None:
        """Add ``problems``. One that is waiting already, as for a dead URL, is kept once."""
        again = set(problems)
        self.problems = [old for old in self.problems if (old.kind, old.text) not in again]
        for kind, text in reversed(problems):
            self.n_problems += 1
            self.problems.append(Problem(self.n_problems, now, kind, text))
        del self.problems[:-_MAX_PROBLEMS]

    def drop_delivered(self, urls: Sequence[Url]) -> None:
        """Forget the problems that all of ``urls`` have got, and any other URL."""
        self.positions = {url.key: self.positions.get(url.key, self.oldest) for url in urls}
        runs, problems = zip(*self.positions.values(), strict=True)
        self.oldest = _Position(None if None in runs else min(runs), min(problems))
        self.problems = [p for p in self.problems if p.number > self.oldest.problem]


def expect_news(home: Home, run_id: int) -> None:
    """Call as a run starts. A new outbox delivers the news from this run on, and none before."""
    with _opened(home) as outbox:
        # Run ids start again in a home whose warehouse and results were both deleted.
        def caught_up(position: _Position) -> _Position:
            is_valid = position.run_id is not None and position.run_id < run_id
            return position if is_valid else position._replace(run_id=run_id - 1)

        outbox.oldest = caught_up(outbox.oldest)
        outbox.positions = {key: caught_up(at) for key, at in outbox.positions.items()}


def send_digest(
    home: Home,
    urls: Sequence[Url],
    problems: Sequence[tuple[Kind, str]],
    once: Mapping[str, str] | None = None,
) -> list[str]:
    """Add ``problems``, and send each URL one digest of all that it lacks, if it lacks any.

    A problem whose text is in ``once`` is added once for each version that it has there.
    Returns why each delivery that failed did so.
    """
    now = f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC"
    with _opened(home) as outbox:
        outbox.add(outbox.untold(problems, once or {}), now)
        outbox.undelivered = []
        for url in urls:
            _save(home, outbox)
            position = outbox.positions.get(url.key, outbox.oldest)
            news = _news_after(home, position.run_id)
            waiting = [problem for problem in outbox.problems if problem.number > position.problem]
            try:
                if news or waiting:
                    sentences = [item.sentence for item in news]
                    deliver(partial(write_digest, home.root.name, sentences, waiting, now), url)
            except DeliveryError as error:
                outbox.undelivered.append(str(error))
            else:
                last_run = max((item.run_id for item in news), default=position.run_id)
                outbox.positions[url.key] = _Position(last_run, outbox.n_problems)
        outbox.drop_delivered(urls)
        return outbox.undelivered


def undelivered(home: Home) -> list[str]:
    """Why the last digest did not reach some URLs."""
    return _load(home).undelivered


def _news_after(home: Home, run_id: int | None) -> list[NewsItem]:
    # If the results cannot be read, the news waits for the run that publishes them again.
    if run_id is not None:
        with suppress(VolbreakError, *DATABASE_ERRORS), open_to_read(home.results) as db:
            return read_news(db, after_run=run_id)
    return []


@contextmanager
def _opened(home: Home) -> Iterator[_Outbox]:
    lock = FileLock(home.root / ".outbox.lock")
    with suppress(OSError):  # as in _save
        lock.acquire()
    try:
        outbox = _load(home)
        yield outbox
        _save(home, outbox)
    finally:
        lock.release()


def _file(home: Home) -> Path:
    return home.root / ".outbox.json"


def _load(home: Home) -> _Outbox:
    try:
        return _Outbox.model_validate_json(_file(home).read_bytes())
    except (OSError, ValidationError):
        return _Outbox()


def _save(home: Home, outbox: _Outbox) -> None:
    # A full or read-only disk must still be reported. At worst some news is then sent twice.
    with suppress(OSError):
        write_atomically(_file(home), outbox.model_dump_json(indent=1))
