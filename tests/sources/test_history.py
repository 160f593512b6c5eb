"""A run never loses stored history, whatever happens to the source between runs."""

import datetime as dt
import os
import random

import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import volbreak
from support import stores
from support.bars import as_rows, bars, date_of
from support.homes import TestHome
from support.markets import DATE, save
from volbreak.calendars.selection import Selection
from volbreak.cli import main
from volbreak.grids.checks import failures_in_polars
from volbreak.grids.stage import build_grids
from volbreak.ingest import reprocessing
from volbreak.ingest.catalog import FileCatalog
from volbreak.ingest.stage import ingest
from volbreak.pipeline.lifecycle import open_run
from volbreak.run.executor import Executor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SYMBOL = pl.col("symbol")
N_DAYS = 70
STOCKS = as_rows(**{name: bars(N_DAYS, seed) for seed, name in enumerate([*"ABCDEF", "NEW"])})
STOCKS = STOCKS.select("symbol", "time", price="open")
ROWS = STOCKS.filter(SYMBOL != "NEW")
# VOLBREAK_SEEDS=200 plays more.
SEEDS = range(int(os.environ.get("VOLBREAK_SEEDS", "3")))


def days(first, last=N_DAYS - 1):
    return DATE.is_between(date_of(first), date_of(last))


def during(first, last):
    return f"time >= '{date_of(first)}' AND time < '{date_of(last) + dt.timedelta(1)}'"


def assert_grids_of(home, rows):
    expected = volbreak.read_grids(rows).cast({pl.selectors.array(): pl.List(pl.Float64)})
    assert_frame_equal(home.grids(extremes=True), expected, check_exact=True)


class ChecksInPolars(Executor):
    """Gives Great Expectations' answers in a hundredth of its time."""

    def send(self, step, batch, checks):
        return failures_in_polars(batch, checks)


class GridHome(TestHome):
    """A home whose runs end once the grids are built, and need no Prefect."""

    def run(self, *paths, reconcile=False, allow_shrink=False):
        with open_run("run", self.root, {}) as run:
            catalog = FileCatalog(run, {}, allow_shrink)
            reprocessing.follow_symbol_map(run)
            return self._build(catalog, catalog.new_or_changed(list(map(str, paths)), reconcile))

    def reprocess(self, start=None, end=None, symbols=None, allow_shrink=False):
        selection = Selection.between(start, end, symbols)
        with open_run("reprocess", self.root, {}) as run:
            catalog = FileCatalog(run, {}, allow_shrink)
            reprocessing.select_for_rebuilding(run, selection)
            return self._build(catalog, catalog.to_reprocess(selection))

    def _build(self, catalog, jobs):
        catalog.run.executor = ChecksInPolars()
        ingest(catalog, jobs)
        build_grids(catalog.run)
        return catalog.run.summary


@pytest.fixture
def home(tmp_path):
    return GridHome(tmp_path / "home")


@pytest.fixture
def store(request, tmp_path, home):
    """A table that the home has read, which lacks the last day."""
    kind = getattr(request, "param", stores.DuckDB)
    store = kind(tmp_path / "bars" if kind is stores.Delta else tmp_path)
    store.append(ROWS.filter(days(0, 68)))
    home.configure(store.toml())
    home.run()
    return store


each_store = pytest.mark.parametrize(
    "store", [stores.DuckDB, stores.SQLite, stores.Delta], indirect=True
)


@each_store
def test_a_table_with_a_retention_window_is_reloaded(home, store):
    store.delete(during(0, 49))
    store.delete(during(64, 68))
    assert "lacks rows of 30 stock-days of 6 stocks" in str(home.run())
    assert_grids_of(home, ROWS.filter(days(0, 68)))
    store.append(ROWS.filter(days(64)))
    assert not home.run().refused
    assert_grids_of(home, ROWS)


def test_changed_options_and_reprocessing_keep_what_has_aged_out(home, store):
    store.delete(f"time < '{date_of(50)} 17:00:00'")  # in mid-session
    home.configure(store.toml(timezone="America/New_York"))
    for summary in (home.run(), home.reprocess(), home.reprocess(date_of(0), symbols=["A"])):
        assert "so the stored ones were kept" in str(summary)
        assert_grids_of(home, ROWS.filter(days(0, 68)))
    home.run(reconcile=True, allow_shrink=True)
    home.reprocess(allow_shrink=True)
    assert_grids_of(home, ROWS.filter(days(0, 68)))

    home.reprocess(end=date_of(9), allow_shrink=True)
    assert_grids_of(home, ROWS.filter(days(10, 68)))


def test_a_new_stock_s_earlier_days_come_a_night_after_it(home, store):
    new = STOCKS.filter(symbol="NEW")
    store.append(pl.concat([ROWS, new]).filter(days(69)))
    assert home.run().n_rows_read < len(ROWS) / 5
    store.append(new.filter(days(0, 68)))
    assert "late or new stocks: NEW." in str(home.run())
    assert_grids_of(home, pl.concat([ROWS, new]))


def test_a_ticker_that_is_rewritten_in_every_row_is_named_with_its_successor(home, store):
    home = TestHome(home.root)
    store.sql("UPDATE bars SET symbol = 'Z' WHERE symbol = 'A'")
    store.append(ROWS.filter(days(69)).with_columns(SYMBOL.replace("A", "Z")))
    told = str(home.run())
    assert "A and Z have the same returns on 69 of their 69 shared days" in told
    assert "the line `A,Z,,`" in told
    (home.root / "map.csv").write_text("ticker,symbol,first_date,last_date\nA,Z,,")
    home.configure("symbol_map = 'map.csv'\n" + store.toml())
    assert "same returns" not in str(home.run())
    assert_grids_of(home, ROWS.with_columns(SYMBOL.replace("A", "Z")))


@pytest.mark.parametrize("day", [30, 68], ids=["old", "last"])
def test_a_stock_day_that_is_deleted_and_reprocessed_goes(home, store, day):
    store.delete(f"symbol = 'A' AND {during(day, day)}")
    assert not home.reprocess(date_of(day), date_of(day), ["A"]).refused
    assert_grids_of(home, ROWS.filter(days(0, 68), ~(days(day, day) & (SYMBOL == "A"))))


@pytest.mark.parametrize("store", [stores.DuckDB, stores.Delta], indirect=True)
def test_a_large_removal_from_a_table_needs_the_flag(home, store):
    store.delete(f"symbol = 'B' AND {during(10, 39)}")
    store.append(ROWS.filter(days(69)))
    for _ in range(2):
        [refusal] = home.run(reconcile=True).refused
        assert "30 stock-days of 1 stock (B)" in refusal
        assert "--allow-shrink" in refusal
        assert_grids_of(home, ROWS)
    assert not home.run(reconcile=True, allow_shrink=True).refused
    assert_grids_of(home, ROWS.filter(~(days(10, 39) & (SYMBOL == "B"))))


def test_a_large_removal_from_a_file_needs_the_flag(home, tmp_path):
    path = save(ROWS.filter(days(0, 68)), tmp_path / "all.parquet")
    home.run(path)
    save(ROWS.filter(symbol="B"), path)
    for _ in range(2):
        assert "345 stock-days of 5 stocks" in home.run(path).refused[0]
        assert_grids_of(home, ROWS.filter(days(0, 68) | (SYMBOL == "B")))
    assert not home.run(path, allow_shrink=True).refused
    assert_grids_of(home, ROWS.filter(symbol="B"))


@each_store
def test_reconciling_reads_only_the_months_that_differ(home, store):
    def listed():
        result = CliRunner().invoke(main, ["reconcile", "--dry-run", "--home", str(home.root)])
        return result.exit_code, [line.partition(": ")[2] for line in result.stdout.splitlines()]

    assert listed() == (0, [""])
    store.double(f"symbol = 'A' AND {during(3, 4)}")
    store.delete(f"symbol = 'B' AND {during(8, 8)}")
    assert listed() == (3, ["A, 2021-01: 2 days (2 changed)", "B, 2021-01: 1 day (1 gone)"])
    assert_grids_of(home, ROWS.filter(days(0, 68)))

    home.configure("reconcile_days = 0\n" + store.toml())
    summary = home.run()
    assert summary.n_rows_read < len(ROWS) / 2
    assert summary.n_days_built == 2
    assert listed() == (0, [""])


@pytest.mark.parametrize(
    "time",
    [pl.col("time").dt.epoch("ms"), pl.col("time").dt.to_string("%Y%m%d %H:%M:%S%z")],
    ids=["epoch", "text"],
)
def test_a_cent_is_found_however_times_are_written(home, duck, time):
    duck.append(ROWS.with_columns(time=time))
    home.configure(duck.toml())
    home.run()
    duck.sql("UPDATE bars SET price = price + 0.01 WHERE rowid = 100")
    summary = home.run(reconcile=True)
    assert (summary.n_days_built, summary.n_rows_read < len(ROWS) / 2) == (1, True)


@pytest.mark.parametrize("keep_raw", [True, False])
def test_a_ticker_that_is_respelled_stays_one_stock(home, duck, keep_raw):
    """Its oldest days are in the home alone, and may have no rows there."""
    duck.append(ROWS.filter(days(0, 67)))
    home.configure(f"keep_raw = {str(keep_raw).lower()}\n{duck.toml()}")
    home.run()
    duck.delete(during(0, 49))
    duck.sql("UPDATE bars SET symbol = 'A.' WHERE symbol = 'A'")
    respelled = ROWS.with_columns(SYMBOL.replace("A", "A."))
    for day in (68, 69):
        duck.append(respelled.filter(days(day, day)))
        assert ("A and A.: read as one stock" in str(home.run())) == (day == 68)
        assert_grids_of(home, respelled.filter(days(0, day)))


def test_a_correction_that_is_appended_to_a_delta_table_wins(home, tmp_path):
    table = stores.Delta(tmp_path / "bars")
    table.append(ROWS)
    home.run(table.path)
    corrected = ROWS.with_columns(pl.col("price") * (1 + days(12, 12) / 1000))
    table.append(corrected.filter(days(12, 12)))
    home.run(table.path)
    assert_grids_of(home, corrected)


def test_sqlite_picks_out_dates_from_a_column_that_it_compares_as_numbers(home, tmp_path):
    store = stores.SQLite(tmp_path)
    store.append(STOCKS)
    store.sql("CREATE TABLE packed (symbol TEXT, time DATETIME, price REAL)")
    copy = "INSERT INTO packed SELECT symbol, replace(time, '-', ''), price FROM bars WHERE symbol"
    store.sql(f"{copy} <> 'NEW'")
    home.configure(store.toml(table="packed"))
    home.run()
    store.sql(
        "UPDATE packed SET price = price + 0.01 WHERE rowid = (SELECT max(rowid) FROM packed)"
    )
    assert home.run().n_rows_read < len(ROWS) / 5
    store.sql(f"{copy} = 'NEW'")
    home.run()
    assert home.grids().height == 7 * N_DAYS


class Nights:
    """A vendor's table through random nights. ``given`` has what it gave and did not take back."""

    def __init__(self, seed, folder):
        self.random = random.Random(seed)
        kind = stores.Delta if seed % 4 == 2 else stores.DuckDB
        self.store = kind(folder / "bars" if kind is stores.Delta else folder)
        self.home, self.today = GridHome(folder / "home"), 39
        self.keep_raw = self.random.random() < 0.7
        self.given = {(name, day): 1 for name in "ABC" for day in range(self.today + 1)}
        self.first_day = dict.fromkeys("ABC", 0)
        self.windows, self.options, self.must_hold = {}, {}, set()
        # Changes that only a reconciliation need see, and days that are out for a reload.
        self.unseen, self.reloading = set(), set()

    def play(self):
        self.today += 1
        self.reloading = set()
        for name in self.first_day:
            if self.random.random() > 0.15:  # or it is halted
                self.given[name, self.today] = 1
        events = (self.correct, self.take_back, self.backfill, self.retain, self.reload, self.join)
        for event in self.random.sample((*events, self.change_options), 2):
            event()
        self.run(reconcile=self.random.random() < 0.15)
        if self.random.random() < 0.1:
            self.home.reprocess()

    def in_table(self):
        return sorted(key for key in self.given if key[1] > self.first_day[key[0]])

    def correct(self):
        key = self.random.choice(self.in_table())
        self.given[key] *= 2
        self.unseen.add(key)

    def take_back(self):
        name, day = key = self.random.choice(self.in_table())
        is_covered = (name, day - 1) in self.given and (name, day + 1) in self.given
        if is_covered and sum(other == day for _, other in self.in_table()) > 2:
            del self.given[key]
            self.must_hold.discard(key)
            self.unseen.add(key)

    def backfill(self):
        name = self.random.choice(sorted(self.first_day))
        days = range(self.first_day[name] + 1, self.today)
        new = {(name, day) for day in days} - self.given.keys()
        self.given |= dict.fromkeys(new, 1)
        self.unseen |= new

    def retain(self):
        names = self.random.sample(sorted(self.first_day), self.random.choice([1, 3]))
        self.windows |= dict.fromkeys(names, self.random.randint(3, 25))

    def reload(self):
        names = self.random.sample(sorted(self.first_day), self.random.choice([1, 3]))
        n_days = self.random.choice([2, 6, 99])
        self.reloading = {(name, self.today - back) for name in names for back in range(n_days)}
        self.unseen |= {(name, self.today) for name in names}

    def join(self):
        if name := next((name for name in "DEF" if name not in self.first_day), None):
            self.first_day[name] = self.random.choice([0, 20])
            self.given[name, self.today] = 1

    def change_options(self):
        self.options = {"lookback_sessions": self.random.choice([0, 2, 5])}
        self.options |= self.random.choice([{}, {"timezone": "UTC"}, {"stamp": "start"}])

    def rows(self, keys):
        keys = [(name, date_of(day), self.given[name, day]) for name, day in keys]
        wanted = pl.DataFrame(keys, {"symbol": str, "date": pl.Date, "by": int}, orient="row")
        rows = ROWS.with_columns(date=DATE).join(wanted, on=["symbol", "date"])
        return rows.with_columns(pl.col("price") * pl.col("by"))

    def run(self, reconcile):
        """The operator reconciles before a change ages out, or nothing could know of it."""
        moved = {n: max(self.first_day[n], self.today - size) for n, size in self.windows.items()}
        if any(day <= moved.get(name, -1) + 1 for name, day in self.unseen):
            out, self.reloading = self.reloading, set()
            self.load(reconcile=True)
            self.reloading = out
        self.first_day |= moved
        self.load(reconcile)

    def load(self, reconcile):
        """A window begins at noon, so its first day is cut off."""
        whole = [key for key in self.given if key[1] > self.first_day[key[0]] or not key[1]]
        whole = [key for key in whole if key[1] >= self.first_day[key[0]]]
        cut = [(n, day) for n, day in self.first_day.items() if day and (n, day) in self.given]
        afternoons = self.rows(set(cut) - self.reloading).filter(pl.col("time").dt.hour() > 17)
        rows = pl.concat([self.rows(set(whole) - self.reloading), afternoons])
        self.store.replace(rows.drop("date", "by").sort("time", "symbol"))
        keep_raw = f"keep_raw = {str(self.keep_raw).lower()}\n"
        self.home.configure(keep_raw + self.store.toml(**self.options))
        self.home.run(reconcile=reconcile, allow_shrink=self.random.random() < 0.3)
        stored = set(self.home.grids().select("symbol", "date").rows())
        assert not {key for key in self.must_hold if (key[0], date_of(key[1])) not in stored}
        self.must_hold = {key for key in self.given if (key[0], date_of(key[1])) in stored}
        if reconcile and not self.reloading:
            self.unseen.clear()
            assert_grids_of(self.home, self.rows(self.given).drop("date", "by"))
        elif not reconcile:  # a night's own look-back may be too short for the days after a gap
            self.unseen |= self.given.keys() - self.must_hold


@pytest.mark.parametrize("seed", SEEDS)
def test_random_nights_lose_nothing_and_end_as_one_load(seed, tmp_path):
    nights = Nights(seed, tmp_path)
    nights.load(reconcile=False)
    for _ in range(6):
        nights.play()
    nights.reloading = set()
    nights.load(reconcile=True)
