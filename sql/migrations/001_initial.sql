-- The comment above a table and the one after each column become their SQL comments.

-- One row per stock, tested or not: the three tests on its whole history.
CREATE TABLE stock_summary (
    symbol VARCHAR NOT NULL,  -- The stock, after the symbol map
    status VARCHAR NOT NULL,  -- ok if tested; else no_valid_days, too_short or untestable
    status_detail VARCHAR,  -- Why the stock was not tested
    n_days INTEGER NOT NULL,  -- Valid days in the tested window
    first_date DATE,  -- First of those days
    last_date DATE,  -- Last of those days
    shape_stat DOUBLE,  -- CUSUM statistic for a change in the intraday shape
    shape_p DOUBLE,  -- Its p-value; 0 below about 1e-308
    shape_log10_p DOUBLE,  -- Its p-value as a base-10 logarithm, which never underflows
    total_stat DOUBLE,  -- CUSUM statistic for a change in total volatility
    total_p DOUBLE,  -- Its p-value
    total_log10_p DOUBLE,  -- Its p-value as a base-10 logarithm
    global_stat DOUBLE,  -- Fisher's combination of the two p-values
    global_p DOUBLE,  -- Its p-value, with the paper's calibration
    global_log10_p DOUBLE,  -- Its p-value as a base-10 logarithm
    long_run_variance DOUBLE,  -- Long-run variance of the log realized variance
    shape_date DATE,  -- Last day before the change that the shape test locates
    total_date DATE,  -- Last day before the change that the total test locates
    pooled_date DATE,  -- The two estimates pooled by their p-values
    dates_disagree BOOLEAN,  -- The pooled date lies between two distinct shape and total dates
    rejected BOOLEAN,  -- The global test rejects at alpha, with the calibration in use
    change_date DATE,  -- The first change: pooled_date if rejected, else null
    n_changes INTEGER,  -- Changes found by binary segmentation
    robust_p DOUBLE,  -- Global p-value that allows for dependence between days
    robust_shape_p DOUBLE,  -- The shape test's p-value with that calibration
    robust_total_p DOUBLE,  -- The total test's p-value with that calibration
    q_value DOUBLE,  -- Benjamini-Hochberg adjusted p-value across tested stocks, for the calibration in use
    longest_gap_days INTEGER,  -- Most calendar days from one valid day to the next
    long_gap BOOLEAN NOT NULL  -- That gap exceeds long_gap_days: the ticker may have been reused
);

-- One row per change found by binary segmentation.
CREATE TABLE change_points (
    symbol VARCHAR NOT NULL,  -- The stock
    change_date DATE NOT NULL,  -- Last day of the old regime
    next_date DATE NOT NULL,  -- First day of the new regime
    depth INTEGER NOT NULL,  -- 0 for the split of the whole history, 1 for splits of its parts, and so on
    global_p DOUBLE NOT NULL,  -- The paper's p-value of the span that was split; not adjusted for the search
    global_log10_p DOUBLE NOT NULL,  -- That p-value as a base-10 logarithm
    robust_p DOUBLE NOT NULL,  -- The span's p-value allowing for dependence between days
    kind VARCHAR NOT NULL,  -- What changed: shape, total or both
    date_low DATE NOT NULL,  -- Start of the 95% interval for change_date
    date_high DATE NOT NULL,  -- End of that interval
    volatility_ratio DOUBLE NOT NULL,  -- Volatility of the regime after over that of the regime before
    shape_date DATE NOT NULL,  -- The shape test's own estimate in the span
    total_date DATE NOT NULL,  -- The total test's own estimate in the span
    dates_disagree BOOLEAN NOT NULL  -- change_date lies between two distinct shape and total dates
);

-- One row per span between the changes of a tested stock.
CREATE TABLE regimes (
    symbol VARCHAR NOT NULL,  -- The stock
    first_date DATE NOT NULL,  -- First day of the regime
    last_date DATE NOT NULL,  -- Last day of the regime
    n_days INTEGER NOT NULL,  -- Valid days in it
    volatility DOUBLE NOT NULL,  -- Daily open-to-close volatility: root of the mean realized variance
    profile DOUBLE[] NOT NULL  -- Each interval's mean share of the day's variance; sums to 1
);

-- One row per month from the first tested day to the last, empty ones too.
CREATE TABLE change_histogram (
    month DATE NOT NULL,  -- First day of the month
    n_first_changes INTEGER NOT NULL,  -- Stocks whose first change, the one at depth 0, is in the month
    n_changes INTEGER NOT NULL,  -- All changes in the month
    n_stocks_active INTEGER NOT NULL  -- Tested stocks whose history spans some of the month
);

-- One row: the whole market.
CREATE TABLE market_summary (
    n_stocks INTEGER NOT NULL,  -- Stocks with any rows
    n_tested INTEGER NOT NULL,  -- Stocks that could be tested
    n_rejected INTEGER NOT NULL,  -- Tested stocks with a change
    share_rejected DOUBLE,  -- n_rejected over n_tested
    n_changes INTEGER NOT NULL,  -- Changes of all stocks
    first_date DATE,  -- First valid day of any stock in the tested window
    last_date DATE  -- Last valid day of any stock in the tested window
);

-- One row per change that appeared, moved or vanished between two published results.
CREATE TABLE change_log (
    run_id INTEGER NOT NULL,  -- The run that published the difference
    symbol VARCHAR NOT NULL,  -- The stock
    event VARCHAR NOT NULL,  -- appeared, moved or vanished
    change_date DATE,  -- The change's date now; null if it vanished
    previous_date DATE  -- Its date before; null if it appeared
);

-- One row per stock-day left out, from a stock's first session with rows to its last.
CREATE TABLE excluded_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL,  -- The session
    reason VARCHAR NOT NULL  -- The first that applies of short_session, missing, sparse, gap, stale and jump
);

-- One row per check and run that built grids. A day can fail several checks.
CREATE TABLE check_results (
    run_id INTEGER NOT NULL,  -- The run
    expectation VARCHAR NOT NULL,  -- What Great Expectations was asked to confirm
    reason VARCHAR NOT NULL,  -- The reason under which a failing day is left out
    n_checked BIGINT NOT NULL,  -- Stock-days checked
    n_failed BIGINT NOT NULL  -- Stock-days that failed
);

-- One row per file. The counts cover all rows held from it, earlier versions included.
CREATE TABLE sources (
    path VARCHAR NOT NULL,  -- Where the file was last seen
    status VARCHAR NOT NULL,  -- ok, refused or withdrawn
    error VARCHAR,  -- Why it was refused
    format VARCHAR,  -- The layout it was read as
    kind VARCHAR,  -- bars, trades or marks
    timezone VARCHAR,  -- The zone of its times
    stamp VARCHAR,  -- Whether a bar's time is its start or its end
    bar_seconds INTEGER,  -- Length of a bar; 0 for trades and marks
    notes VARCHAR,  -- What was assumed in reading it
    options VARCHAR NOT NULL,  -- The reading options stored with it, as JSON
    run_id INTEGER NOT NULL,  -- The run that last read or withdrew it
    first_date DATE,  -- First date with rows
    last_date DATE,  -- Last date with rows
    rows_read BIGINT NOT NULL,  -- Equals rows_kept + rows_merged + the dropped_ columns
    rows_kept BIGINT NOT NULL,  -- Rows that passed cleaning
    rows_merged BIGINT NOT NULL,  -- Rows that share their time with a later row or another trade
    dropped_outside_session BIGINT NOT NULL,  -- Rows outside the regular session
    dropped_bad_price BIGINT NOT NULL,  -- Rows with a missing, non-finite or non-positive price
    dropped_corrected BIGINT NOT NULL,  -- Corrected and cancelled trades
    dropped_sale_condition BIGINT NOT NULL,  -- Trades that are not regular current prices
    dropped_outlier BIGINT NOT NULL  -- Isolated prints far from their neighbours
);

-- One row per run.
CREATE TABLE runs (
    run_id INTEGER NOT NULL,  -- Counts up from 1
    flow VARCHAR NOT NULL,  -- run, reprocess, withdraw or study
    status VARCHAR NOT NULL,  -- running, completed, failed or interrupted
    started_at TIMESTAMP NOT NULL,  -- When it started, in UTC
    finished_at TIMESTAMP,  -- When it ended, in UTC
    version VARCHAR NOT NULL,  -- The version of volbreak
    settings VARCHAR NOT NULL,  -- The settings in force, as JSON
    error VARCHAR,  -- Why it failed
    n_files_read INTEGER,  -- Files read
    n_files_refused INTEGER,  -- Files refused
    n_rows_read BIGINT,  -- Rows read
    n_days_built BIGINT,  -- Stock-days built or built again
    n_stocks_tested INTEGER  -- Stocks that went through the tests, untestable ones included
);

-- One row per valid stock-day. Not published.
CREATE TABLE price_grid (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL,  -- The session
    prices DOUBLE[] NOT NULL,  -- K + 1 prices: the open, then the last of each interval
    block INTEGER NOT NULL  -- Internal: rows written together, in order of symbol
);

-- Internal. One row per stock-day that has rows in the session and fails a check.
CREATE TABLE failed_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL,  -- The session
    reason VARCHAR NOT NULL  -- The first check that it fails
);

-- Internal. One row per file: how it was read, and how to tell that it changed.
CREATE TABLE files (
    file_id INTEGER NOT NULL,  -- Stays when the file changes or moves
    path VARCHAR NOT NULL,  -- Where the file was last seen
    status VARCHAR NOT NULL,  -- ok, refused or withdrawn
    error VARCHAR,  -- Why it was refused
    format VARCHAR,  -- The layout it was read as
    kind VARCHAR,  -- bars, trades or marks
    timezone VARCHAR,  -- The zone of its times
    stamp VARCHAR,  -- Whether a bar's time is its start or its end
    bar_seconds INTEGER,  -- Length of a bar
    symbol_from VARCHAR,  -- column, flag or path
    notes VARCHAR,  -- What was assumed in reading it
    options VARCHAR NOT NULL,  -- All reading options in force, as JSON
    flags VARCHAR NOT NULL,  -- Those given on the command line, as JSON
    signature VARCHAR,  -- Size and time stamps when it was last read whole
    digest VARCHAR,  -- SHA-256 of its content then
    precedence BIGINT,  -- Rank of that content in the order of ingestion
    run_id INTEGER NOT NULL  -- The run that last read or withdrew it
);

-- Internal. One row per piece: up to 1,024 rows of one ticker and date from one file.
CREATE TABLE pieces (
    piece_id BIGINT NOT NULL,  -- Counts up in the order of storage
    file_id INTEGER NOT NULL,  -- The file
    precedence BIGINT NOT NULL,  -- Where files disagree, the higher wins
    ticker VARCHAR NOT NULL,  -- The symbol as the file gives it
    symbol VARCHAR NOT NULL,  -- The stock, after the symbol map
    date DATE NOT NULL,  -- The trading date
    kind VARCHAR NOT NULL,  -- bars, trades or marks
    bar_seconds INTEGER NOT NULL,  -- Length of a bar
    is_echo BOOLEAN NOT NULL,  -- A copy of the next day's opening price, which also closes this day
    n_rows INTEGER NOT NULL,  -- Rows in the piece
    has_rows BOOLEAN NOT NULL  -- False once keep_raw = false has dropped them
);

-- Internal. One row per piece: its rows as parallel lists in time order.
CREATE TABLE piece_rows (
    piece_id BIGINT NOT NULL,  -- The piece
    seconds BIGINT[] NOT NULL,  -- Whole seconds since the epoch; for a bar, at its end
    nanos INTEGER[],  -- The nanoseconds beyond them, if any
    opens DOUBLE[],  -- Opening prices of bars
    prices DOUBLE[] NOT NULL,  -- Closing prices of bars, or the prices of trades and marks
    conditions VARCHAR[],  -- Sale conditions
    corrections SMALLINT[]  -- Correction indicators
);

-- Internal. One row per piece: what cleaning did with its rows.
CREATE TABLE piece_fates (
    piece_id BIGINT NOT NULL,  -- The piece
    file_id INTEGER NOT NULL,  -- Its file
    kept INTEGER NOT NULL,  -- Rows kept
    merged INTEGER NOT NULL,  -- Rows merged
    outside_session INTEGER NOT NULL,  -- Rows outside the session
    bad_price INTEGER NOT NULL,  -- Rows without a usable price
    corrected INTEGER NOT NULL,  -- Corrected and cancelled trades
    sale_condition INTEGER NOT NULL,  -- Irregular trades
    outlier INTEGER NOT NULL  -- Isolated prints
);

-- Internal. Stock-days whose rows changed and whose grids are still to be built; may repeat.
CREATE TABLE pending_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL  -- The trading date
);

-- Internal. Stock-days that are new since the last published results, for the quality gate.
CREATE TABLE new_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL  -- The session
);

-- Internal. One row per stock whose results are those of its present grids.
CREATE TABLE tested_stocks (
    symbol VARCHAR NOT NULL,  -- The stock
    settings VARCHAR NOT NULL  -- The version and the settings that gave them
);

-- Internal. One row per change in the last published results, for change_log.
CREATE TABLE published_changes (
    symbol VARCHAR NOT NULL,  -- The stock
    change_date DATE NOT NULL  -- Last day of the old regime
);

-- Internal. One row per fact that the home remembers, such as its calendar.
CREATE TABLE facts (
    name VARCHAR NOT NULL,  -- What is remembered
    value VARCHAR NOT NULL  -- Its value, as JSON
);

-- One row per row read from a file, before any cleaning. Not published.
CREATE VIEW raw_prices (
    symbol,  -- The stock, after the symbol map
    date,  -- The trading date
    time,  -- When the price held, in UTC: for a bar, its end
    open,  -- A bar's opening price
    price,  -- A bar's closing price, or the price of a trade or mark
    bar_seconds,  -- Length of a bar; 0 for trades and marks
    condition,  -- A trade's sale condition
    correction,  -- A trade's correction indicator
    ticker,  -- The symbol as the file gives it
    path  -- The file
) AS
SELECT
    symbol,
    date,
    make_timestamp_ns(unnest(seconds) * 1000000000 + coalesce(unnest(nanos), 0)),
    unnest(opens),
    unnest(prices),
    pieces.bar_seconds,
    unnest(conditions),
    unnest(corrections),
    ticker,
    path
FROM piece_rows
JOIN pieces USING (piece_id)
JOIN files USING (file_id)
WHERE NOT is_echo;
