-- Filled bars, bad prints and conflicting rows; and the facts that describe each stock-day's data.

ALTER TABLE piece_rows ADD COLUMN volume_levels UTINYINT[];  -- Volumes of bars, as 6 log2(1 + volume) rounded up: 0 only for no volume

-- Internal. One row per piece: its rows, counted by what cleaning did with them.
CREATE TABLE piece_counts (
    piece_id BIGINT NOT NULL,  -- The piece
    file_id INTEGER NOT NULL,  -- Its file
    kept INTEGER NOT NULL,  -- Rows kept
    merged INTEGER NOT NULL,  -- Rows merged
    outside_session INTEGER NOT NULL,  -- Rows outside the session
    bad_price INTEGER NOT NULL,  -- Rows without a usable price
    corrected INTEGER NOT NULL,  -- Corrected and cancelled trades
    sale_condition INTEGER NOT NULL,  -- Irregular trades
    outlier INTEGER NOT NULL,  -- Isolated trades far from their neighbours
    filled INTEGER NOT NULL,  -- Bars with no volume and an unchanged price
    bad_print INTEGER NOT NULL,  -- Bars and marks with a large move that is undone at once
    conflicting INTEGER NOT NULL  -- Those of merged whose price differs materially from the one kept
);

INSERT INTO piece_counts SELECT *, 0, 0, 0 FROM piece_fates;
DROP TABLE piece_fates;

ALTER TABLE sources ADD COLUMN dropped_filled BIGINT;  -- Bars with no volume and an unchanged price, which the vendor filled in
ALTER TABLE sources ADD COLUMN dropped_bad_print BIGINT;  -- Bars and marks with a large move that the next one or two undo
ALTER TABLE sources ADD COLUMN rows_conflicting BIGINT;  -- Those of rows_merged whose price differs from the one kept by more than max_price_conflict

ALTER TABLE price_grid ADD COLUMN volatility DOUBLE;  -- Root of the day's realized variance
ALTER TABLE price_grid ADD COLUMN price_step FLOAT;  -- The smallest nonzero log return, in size
ALTER TABLE price_grid ADD COLUMN autocorrelation FLOAT;  -- Of successive returns; noise in the prices makes it negative
ALTER TABLE price_grid ADD COLUMN empty_intervals BLOB;  -- A bit for each interval, set if it had no row; null if none is set
ALTER TABLE price_grid ADD COLUMN source VARCHAR;  -- The format of the day's last file and the kind of its rows. This and the columns below are null if the rows were dropped before they were recorded
ALTER TABLE price_grid ADD COLUMN bar_seconds INTEGER;  -- Length of that file's bars; 0 for trades and marks
ALTER TABLE price_grid ADD COLUMN n_filled INTEGER;  -- Filled bars dropped
ALTER TABLE price_grid ADD COLUMN n_bad_prints INTEGER;  -- Bad prints dropped
ALTER TABLE price_grid ADD COLUMN first_minute INTEGER;  -- Start of the day's first row, in or outside the session, in minutes after the open
ALTER TABLE price_grid ADD COLUMN last_minute INTEGER;  -- End of its last row, in minutes after the close
ALTER TABLE price_grid ADD COLUMN surge_minute INTEGER;  -- Start of the bar before midsession at which volume rises most, in minutes after the open; null without volumes

-- The next run builds again the days whose rows are all stored, and measures the other grids.
INSERT INTO pending_days SELECT symbol, date FROM pieces GROUP BY ALL HAVING bool_and(has_rows);

-- The new limits are not a change that the user made to [checks].
UPDATE facts
SET value = json_merge_patch(
    value, '{"checks": {"min_bad_print": 0.01, "bad_print_moves": 30.0, "max_price_conflict": 0.005}}'
)
WHERE name = 'cleaning' AND value <> 'null';
