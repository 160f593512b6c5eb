-- Highs and lows, in the raw rows and the grids. Days that are already stored have none.

ALTER TABLE piece_rows ADD COLUMN highs DOUBLE[];  -- Highs of bars, if their source has any
ALTER TABLE piece_rows ADD COLUMN lows DOUBLE[];  -- Their lows

ALTER TABLE price_grid ADD COLUMN highs DOUBLE[];  -- K prices: the highest of each interval, null where it is missing or bad. Null if the day has none
ALTER TABLE price_grid ADD COLUMN lows DOUBLE[];  -- The lowest of each interval
ALTER TABLE price_grid ADD COLUMN range_ratio FLOAT;  -- The sum of the intervals' ranges over that of their absolute returns; null if many highs or lows are missing

ALTER TABLE removed_grids ADD COLUMN highs DOUBLE[];  -- Its highs
ALTER TABLE removed_grids ADD COLUMN lows DOUBLE[];  -- Its lows

-- The market's sums are rounded differently now, so the next run pools the grids afresh.
DELETE FROM pooled_months;
DELETE FROM pooled_days;
DELETE FROM removed_grids;

ALTER TABLE stock_summary ADD COLUMN volatility_from VARCHAR;  -- What its intervals were measured by: closes, or ranges from high to low
ALTER TABLE stock_summary ADD COLUMN why_closes VARCHAR;  -- Why its highs and lows were not trusted, if it has any

DROP VIEW raw_prices;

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
    path,  -- The file
    high,  -- A bar's highest price
    low  -- A bar's lowest price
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
    path,
    unnest(highs),
    unnest(lows)
FROM piece_rows
JOIN pieces USING (piece_id)
JOIN file_paths USING (file_id)
WHERE NOT is_echo;

-- The next run says how to gain them.
INSERT INTO facts SELECT 'lacks_extremes', 'true' WHERE EXISTS (FROM pieces WHERE kind <> 'marks');
