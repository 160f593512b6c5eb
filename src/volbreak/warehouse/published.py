"""Read the published results on behalf of a writer, whoever has them open."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.warehouse.connection import DamagedError, Database, open_to_read


@contextmanager
def open_published(home: Home) -> Iterator[Database]:
    """The results, or a copy if a viewer that opened them for writing keeps readers out."""
    with ExitStack() as stack:
        try:
            db = open_to_read(home.results)
        except DamagedError:
            raise
        except VolbreakError:
            home.scratch.mkdir(exist_ok=True)
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=home.scratch))
            db = open_to_read(shutil.copyfile(home.results, Path(folder, home.results.name)))
        yield stack.enter_context(db)
