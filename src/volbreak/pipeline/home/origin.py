"""Check that the published results came from this warehouse, before a run replaces them.

A warehouse records a run, with its start to the microsecond, before that run can publish. So a
new warehouse, an older backup and another home's all lack the run that published the results.
"""

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.warehouse import runs
from volbreak.warehouse.connection import DamagedError, Database
from volbreak.warehouse.publish import open_published


def check_origin(home: Home, db: Database | None, may_replace: bool) -> bool:
    """Whether the results, if any, came from ``db``, which is None if there is no warehouse.

    If they did not, this fails, unless ``may_replace`` or they are damaged.
    """
    if not home.results.exists():
        return True
    try:
        with open_published(home) as results:
            last = runs.last_run(results)
    except DamagedError:
        return False
    if db and last and runs.has_run(db, *last):
        return True
    if may_replace:
        return False
    if last is None:
        raise VolbreakError(
            f"{home.results} was not made by volbreak. Move it, or use another --home."
        )
    cause, kept = "is missing", "start again from nothing"
    if db:
        cause = "does not know that run, so it is new, an older backup or another home's"
        kept = "publish from this warehouse all the same"
    raise VolbreakError(
        f"{home.results} was published by run {last[0]} on {last[1]:%Y-%m-%d %H:%M} UTC, but "
        f"{home.warehouse.name} {cause}. Nothing was changed. Put the right warehouse back, or "
        f"make it again from the files with `volbreak rebuild`. To {kept}, use "
        "`volbreak run --replace-results`."
    )
