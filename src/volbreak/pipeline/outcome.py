"""What follows every run, however it ends: the health check, the record and the digest."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volbreak.home import Home
from volbreak.notify.urls import notify_urls
from volbreak.pipeline.status import clear_failed_start, health_problems, record_failed_start
from volbreak.run.summary import Summary, keep, kept
from volbreak.utils.progress import say
from volbreak.wording.phrases import printable

if TYPE_CHECKING:
    from volbreak.notify.delivery import Kind
    from volbreak.run.state import Run

# Set on an error, so that the command does not report again what its flow has.
_REPORTED = "volbreak_reported"


class Outcome:
    """One attempt at a run. ``run`` is None until it has a row in ``runs``."""

    def __init__(self, flow: str, root: str | Path | None, flags: Mapping[str, Any]) -> None:
        self.flow = flow
        self.home = Home.at(root)
        self.run: Run | None = None
        self.summary = Summary()
        self._urls = notify_urls(self.home, flags)

    def begin(self, run: "Run") -> None:
        """Call once the run is open, before it changes anything."""
        self.run, self.summary = run, run.summary
        if self._urls:
            from volbreak.notify.outbox import expect_news

            expect_news(self.home, run.run_id)

    def hand_over(self) -> None:
        """Leave the reporting to a flow that is about to be started."""
        self.run, self.summary = None, Summary()

    @contextmanager
    def reported(self) -> Iterator[None]:
        """Wrap the whole attempt in this, from before the settings are read."""
        try:
            yield
        except Exception as error:
            self.summary.error = str(error) or repr(error)
            if not hasattr(error, _REPORTED):
                setattr(error, _REPORTED, True)
                self._report()
            raise
        except BaseException:
            self.summary.error = "stopped"
            raise
        if self.run:
            summary, settings = self.summary, self.run.settings
            summary.health = health_problems(self.home, settings)
            if settings.max_age_sessions is None or not summary.health:
                # Removals are told once, whatever the settings, and a killed run's by the next.
                removals = [*kept(self.home, "untold").values(), summary.removed]
                summary.health += filter(None, dict.fromkeys(removals))
            self._report()
            keep(self.home, "untold", {})

    def _report(self) -> None:
        summary, home = self.summary, self.home
        if self.run:
            clear_failed_start(home)
        elif home.settings_file.exists() or home.warehouse.exists() or home.results.exists():
            record_failed_start(home, self.flow, summary.error)
        if not self._urls:
            return
        from volbreak.notify.outbox import send_digest

        failures = [f"`volbreak {self.flow}`: {summary.error}"] if summary.error else []
        problems: dict[Kind, list[str]] = {
            "Failed": failures + summary.not_exported,
            "Health": summary.health,
            "Refused": summary.refused,
        }
        listed = [(kind, printable(text)) for kind, texts in problems.items() for text in texts]
        once = {printable(text): version for text, version in summary.told_once.items()}
        for cause in send_digest(home, self._urls, listed, once):
            say(f"The digest was not delivered: {cause}. The next run tries again.")
