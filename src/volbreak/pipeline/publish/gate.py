"""The quality gate, which keeps the results of a broken feed from being published."""

from volbreak.errors import VolbreakError
from volbreak.pipeline.run.state import Run
from volbreak.warehouse import grids
from volbreak.wording.phrases import count, listing


def enforce_gate(run: Run) -> None:
    """Fail if too many of the stock-days that are new since the last publication failed a check.

    A thin market fails many every day, so the limit applies to the share that would usually pass.
    """
    usual = run.db.recall("usual_failed_share")
    if usual is None:
        return
    by_reason = grids.new_days_by_reason(run.db)
    failed = {reason: number for reason, number in by_reason.items() if reason}
    n_failed, n_new = sum(failed.values()), sum(by_reason.values())
    limit = usual + run.settings.max_failed_share * (1 - usual)
    if n_failed >= run.settings.min_failed_days and n_failed / n_new > limit + 1e-12:
        raise VolbreakError(
            f"The quality gate stopped this run: {n_failed:,} of {count(n_new, 'new stock-day')} "
            f"failed their checks ({listing(failed)}), where {usual:.0%} usually do and "
            f"{limit:.0%} may. The last good results stay published. Replace the faulty files and "
            "run again, take them out with `volbreak withdraw PATH`, or accept them with "
            "--max-failed-share 1."
        )


def remember_usual_share(run: Run) -> None:
    by_reason = grids.all_days_by_reason(run.db)
    n_days = sum(by_reason.values())
    run.db.remember("usual_failed_share", 1 - by_reason[None] / n_days if n_days else None)
