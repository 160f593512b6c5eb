"""A small market with a known change, and the report command run on it."""

import datetime as dt

import duckdb
import numpy as np
import polars as pl
from click.testing import CliRunner

from volbreak.cli import main

# Sessions without a holiday, a half day or a change of clocks between them, but for these two.
HOLIDAYS = {dt.date(2019, 4, 19), dt.date(2019, 5, 27)}
DAYS = [
    day
    for day in pl.date_range(dt.date(2019, 3, 11), dt.date(2019, 7, 2), eager=True)
    if day.weekday() < 5 and day not in HOLIDAYS
]
LAST_CALM_DAY = dt.date(2019, 5, 6)
MISSING_DAY = dt.date(2019, 3, 20)
ODD_SYMBOLS = ["</script><b>", "../x", "BRK/B", 'a,"$x^$" `b`']


def stock_rows(symbol, days=DAYS, *, changes=False, seed=0):
    """Five-minute marks. After a change, the first half hour's returns are five times as large."""
    rng, shape = np.random.default_rng(seed), (len(days), 79)
    # No step is near zero, so no day after the change can pass for one before it.
    steps = rng.choice([-0.001, 0.001], shape) * rng.uniform(0.5, 1.5, shape)
    if changes:
        steps[np.array(days) > LAST_CALM_DAY, 1:7] *= 5
    opens = np.array(days, "datetime64[m]") + np.timedelta64(13 * 60 + 30, "m")
    times = opens[:, None] + np.arange(79) * np.timedelta64(5, "m")
    prices = 100 * np.exp(steps.cumsum(axis=1))
    return pl.DataFrame(
        {"time": times.ravel().astype("datetime64[us]"), "price": prices.ravel()}
    ).with_columns(pl.col("time").dt.replace_time_zone("UTC"), symbol=pl.lit(symbol))


def report(home, *arguments):
    arguments = ["report", "--home", home.root, *arguments]
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def read(home, name="index.html"):
    """A page's HTML with its white space collapsed."""
    return " ".join((home.root / "report" / name).read_text(encoding="utf-8").split())


def add_findings(home):
    """Write into the published results what a market of two stocks does not give."""
    with duckdb.connect(home.root / "results.duckdb") as db:
        for table in ("change_points", "market_events"):  # TEMPORARY
            for column in (
                "course VARCHAR",
                "course_start DATE",
                "course_end DATE",
                "course_peak DATE",
                "course_ratio DOUBLE",
                "finding_date DATE",
                "context VARCHAR",
                "market_event_date DATE",
            ):
                db.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {column}")
        db.execute(
            """
            UPDATE change_points SET scope = 'market', suspect = 'early_end', course = 'step',
                market_event_date = change_date;
            INSERT INTO change_points SELECT * REPLACE (
                'CALM' AS symbol, 1 AS depth, 'shape' AS kind, '<b>tech' AS scope, NULL AS suspect,
                DATE '2019-05-31' AS change_date, DATE '2019-06-03' AS next_date,
                TIME '15:50' AS window_start, TIME '15:55' AS window_end,
                DATE '2019-04-01' AS market_event_date, 'Also: <i>a merger.' AS context
            ) FROM change_points;
            INSERT INTO change_points SELECT * REPLACE (
                'CALM' AS symbol, 'total' AS kind, 'own' AS scope, NULL AS suspect,
                unnest([0, 2]) AS depth, unnest([DATE '2019-04-01', '2019-04-29']) AS change_date,
                unnest([DATE '2019-04-02', '2019-04-30']) AS next_date, NULL AS market_event_date,
                NULL AS window_start, NULL AS window_end, NULL AS window_ratio,
                'episode' AS course, DATE '2019-04-01' AS finding_date, 4 AS course_ratio,
                DATE '2019-04-02' AS course_start, DATE '2019-04-10' AS course_peak,
                DATE '2019-04-30' AS course_end
            ) FROM change_points WHERE symbol = 'JUMP';

            INSERT INTO market_events BY NAME
            SELECT
                COLUMNS('^(course|finding_date|change_date|next_date|date_|kind)'),
                if(course = 'step', 'market', '<b>tech') AS group_name, 2 AS volatility_ratio,
                0.001 AS search_p, 12 AS n_stocks, 0.75 AS share_agreeing
            FROM change_points WHERE depth = 0;
            UPDATE market_events SET window_start = '15:50', window_end = '15:55', window_ratio = 3
            WHERE group_name = 'market';
            CREATE OR REPLACE TABLE market_profile AS
            SELECT date, volatility, list_resize([0.01::DOUBLE], 78, 0.99 / 77) AS profile
            FROM daily_volatility WHERE symbol = 'CALM';

            INSERT INTO feed_changes (symbol, first_date, last_date, cause, detail) VALUES
                ('JUMP', '2019-05-07', '2019-07-02', 'early_end', 'Ends at 15:05.'),
                ('CALM', '2019-05-08', '2019-07-02', 'early_end', 'Ends at 15:05.');
            INSERT INTO news BY NAME
            SELECT
                1 AS run_id, next_date AS as_of, unnest(['JUMP', 'CALM']) AS symbol, change_id,
                unnest(['confirmed', 'retracted']) AS event, change_date, 'data' AS cause,
                unnest(['JUMP: It <i>changed.', 'CALM: Retracted. It did not.']) AS sentence,
                'change' AS subject
            FROM change_points WHERE symbol = 'JUMP';
            """
        )
