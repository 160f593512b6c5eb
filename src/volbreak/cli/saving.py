"""``--save``: write the settings that were given as flags to ``volbreak.toml``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbreak.errors import VolbreakError
from volbreak.home import Home
from volbreak.utils.atomic import draft_of

if TYPE_CHECKING:
    from volbreak.pipeline.outcome.summary import Summary

save_flag = click.option(
    "--save",
    is_flag=True,
    help="Keep the settings given as flags in volbreak.toml, for later runs.",
)


def save_or_remind(arguments: Mapping[str, Any], summary: "Summary", save: bool) -> None:
    """After a run with these flow ``arguments``, save its flags, or say that they do not last."""
    from volbreak.settings import TEST_SETTINGS, load_settings

    file, flags = Home.at(arguments["home"]).settings_file, arguments["settings"]
    used, written = load_settings(file, flags), load_settings(file, {})
    if save and flags:
        _write(file, {name: getattr(used, name) for name in flags})
        summary.note(f"Saved {', '.join(flags)} in {file}.")
        return
    lasting = (name for name in (*TEST_SETTINGS, "groups", "symbol_map") if name in flags)
    if differing := [name for name in lasting if getattr(used, name) != getattr(written, name)]:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in differing)
        summary.note(f"{names} held for this run alone. Add --save to keep that in {file.name}.")


def _write(file: Path, values: Mapping[str, Any]) -> None:
    """Comments, order and the file's permissions stay: it may hold the secrets of ``notify``."""
    import shutil

    import tomlkit

    file = file.resolve()
    try:
        document = tomlkit.parse(file.read_text(encoding="utf-8-sig") if file.exists() else "")
        for name, value in values.items():
            document[name] = str(value.absolute()) if isinstance(value, Path) else value
        with draft_of(file) as draft:
            draft.write_text(tomlkit.dumps(document), encoding="utf-8")
            if file.exists():
                shutil.copymode(file, draft)
    except OSError as error:
        raise VolbreakError(
            f"The results are published, but {file} cannot be written: {error.strerror}. "
            f"Set {', '.join(values)} in it yourself."
        ) from None
