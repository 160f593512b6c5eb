"""Runs the speed and memory benchmarks, each with its baselines beside it."""

import os
import platform
import tempfile
from importlib import import_module
from pathlib import Path

import click

USUAL = ("one_stock", "commands", "start_up", "resampling", "appends", "pipeline", "memory")
OTHERS = ("extremes", "news", "duckdb_table", "postgresql_table", "full_market")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*USUAL, *OTHERS]))
@click.option("--repeats", default=3, show_default=True, help="Runs to take the median of.")
@click.option("--folder", type=click.Path(exists=True), help="Where to put the temporary files.")
def main(names: tuple[str, ...], repeats: int, folder: str | None) -> None:
    """Run the benchmarks named; by default, all but the longest."""
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory(prefix="volbreak-benchmarks-", dir=folder) as temporary:
        for name in names or USUAL:
            benchmark = import_module(f"benchmarks.{name}")
            print(f"\n{benchmark.__doc__}", flush=True)
            benchmark.run(Path(temporary), repeats)


if __name__ == "__main__":
    main()
