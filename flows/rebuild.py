"""The flow that makes a home's warehouse again."""

from functools import partial

from volbreak.flows.base import SettingsForm, home_flow, running
from volbreak.flows.stages import run_stages
from volbreak.grids.stage import build_grids
from volbreak.home import Home
from volbreak.ingest import reprocessing
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.stage import ingest
from volbreak.pipeline.rebuild import RebuildStage
from volbreak.publish.stage import summarise
from volbreak.run.state import Run
from volbreak.run.summary import Summary
from volbreak.settings import given


@home_flow("volbreak-rebuild", "Rebuild")
def rebuild(
    home: str | None = None,
    paths: list[str] | None = None,
    allow_shrink: bool = False,
    settings: SettingsForm | None = None,
) -> Summary:
    """Make a new warehouse from the files that the published results list, and publish from it.

    Args:
        home: The folder with the results; by default VOLBREAK_HOME, else ./data.
        paths: Files, folders or globs in which to look for files that have moved.
        allow_shrink: Publish even if stocks have fewer days than before.
        settings: Entries that override those of the published results, and volbreak.toml.
    """
    stage = RebuildStage(Home.at(home))
    flags = stage.published_settings() | given(settings or {})
    with running("rebuild", home, flags, warehouse=stage.new_warehouse) as run:
        catalog = FileCatalog(run, {})
        reprocessing.note_changed_cleaning(run)
        reprocessing.follow_symbol_map(run)

        def read_again(run: Run) -> None:
            ingest(catalog, stage.files_to_read(catalog, paths or []))
            stage.restore_order(run)

        check_losses = partial(stage.check_losses, allow_shrink=allow_shrink)
        run_stages(
            run, read_again, {build_grids: check_losses, summarise: stage.take_the_old_ones_place}
        )
    if stage.set_aside:
        run.summary.note(f"The old warehouse was set aside as {stage.set_aside}")
    return run.summary
