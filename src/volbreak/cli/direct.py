"""Files to results with no home, for the commands that store nothing."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from volbreak.errors import RefusedFileError, SourceError
from volbreak.wording.phrases import listing, printable

if TYPE_CHECKING:
    from volbreak.api import Results


def results_of_paths(paths: Sequence[str], flags: Mapping[str, Any]) -> tuple["Results", bool]:
    """The results, and whether any input was refused. Notes go to standard error."""
    from volbreak.api import results_of
    from volbreak.pipeline.in_memory.reading import (
        finder_for,
        options_and_settings,
        read_into_memory,
    )
    from volbreak.utils.progress import say

    options, settings = options_and_settings(flags)
    refusals: list[RefusedFileError] = []
    sources = finder_for(options, settings).find_some(paths, refusals)
    files = read_into_memory(sources, options, settings, refusals.append)
    if failures := [one for one in refusals if isinstance(one, SourceError) and not files.readings]:
        raise failures[0]
    for refusal in refusals:
        say(printable(f"Refused {refusal}"))
    results = results_of(files)
    for note in results.notes:
        say(printable(note))
    if left_out := listing(dict(results.excluded_days["reason"].value_counts().iter_rows())):
        say(f"Stock-days left out: {left_out}")
    return results, bool(refusals)
