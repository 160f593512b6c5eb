-- What a change is, whose it is and whether to trust it; the news; and the tables for plain SQL.

ALTER TABLE stock_summary ADD COLUMN search_p DOUBLE;  -- The scan's p-value for any change in the history; null under the paper's method

ALTER TABLE change_points ADD COLUMN method VARCHAR;  -- The search that found it: paper or scan
ALTER TABLE change_points ADD COLUMN search_p DOUBLE;  -- The scan's p-value, which allows for the whole search; null under the paper's method
ALTER TABLE change_points ADD COLUMN window_start TIME;  -- Start, on the exchange's clock, of the part of the day whose share of variance moved most; null if only the total changed
ALTER TABLE change_points ADD COLUMN window_end TIME;  -- End of that part of the day
ALTER TABLE change_points ADD COLUMN window_ratio DOUBLE;  -- Its share of the day's variance after the change over its share before
ALTER TABLE change_points ADD COLUMN scope VARCHAR;  -- Whose change it is: market, a group's name, or own
ALTER TABLE change_points ADD COLUMN suspect VARCHAR;  -- The cause of the feed change that would explain it, or null
ALTER TABLE change_points ADD COLUMN change_id BIGINT;  -- Stays the same from run to run while the date drifts
ALTER TABLE change_points ADD COLUMN first_seen DATE;  -- The last session of data when it was first found

COMMENT ON TABLE change_points IS 'One row per change found by the method in use.';
COMMENT ON COLUMN change_points.depth IS '0 for the split of the whole history, 1 for splits of its parts, and so on. Under the scan, 0 is the strongest change';
COMMENT ON COLUMN change_points.global_p IS 'The paper''s p-value of the span that was split; not adjusted for the search. Under the scan, search_p';
COMMENT ON COLUMN change_points.robust_p IS 'The span''s p-value allowing for dependence between days. Under the scan, search_p';
COMMENT ON COLUMN change_points.shape_date IS 'The shape test''s own estimate in the span. Under the scan, change_date';
COMMENT ON COLUMN change_points.total_date IS 'The total test''s own estimate in the span. Under the scan, change_date';
COMMENT ON COLUMN change_points.volatility_ratio IS 'Volatility of the regime after over that of the regime before. With relative, beyond the same ratio of the group or market';
COMMENT ON COLUMN stock_summary.rejected IS 'The method and calibration in use find a change at alpha';
COMMENT ON COLUMN stock_summary.change_date IS 'The first change, the one at depth 0; under the paper''s method it is pooled_date. Null unless rejected';
COMMENT ON COLUMN stock_summary.n_changes IS 'Changes found by the method in use';
COMMENT ON COLUMN stock_summary.q_value IS 'Benjamini-Hochberg adjusted p-value across tested stocks, for the method and calibration in use';
COMMENT ON COLUMN runs.flow IS 'run, reprocess, withdraw, rebuild or study';

ALTER TABLE change_histogram ADD COLUMN n_suspect INTEGER;  -- Those of n_changes that a feed change would explain

-- One row per change in the pooled market, or in one group beyond the market.
CREATE TABLE market_events (
    group_name VARCHAR NOT NULL,  -- market, or the group
    change_date DATE NOT NULL,  -- Last day of the old regime
    next_date DATE NOT NULL,  -- First day of the new regime
    date_low DATE NOT NULL,  -- Start of the 95% interval for change_date
    date_high DATE NOT NULL,  -- End of that interval
    kind VARCHAR NOT NULL,  -- What changed: shape, total or both
    volatility_ratio DOUBLE NOT NULL,  -- The typical stock's volatility after over before; for a group, beyond the market's
    window_start TIME,  -- Start of the part of the day whose share of variance moved most; null if only the total changed
    window_end TIME,  -- End of that part of the day
    window_ratio DOUBLE,  -- Its share of the day's variance after the event over its share before
    search_p DOUBLE NOT NULL,  -- The scan's p-value, which allows for the whole search
    n_stocks INTEGER NOT NULL,  -- Stocks with days on both sides of the event
    share_agreeing DOUBLE NOT NULL,  -- The share of those that moved with it
    suspect VARCHAR,  -- The cause of the feed change that would explain it, or null
    change_id BIGINT,  -- Stays the same from run to run while the date drifts
    first_seen DATE  -- The last session of data when it was first found
);

-- One row per span in which a stock's data, not its volatility, is different.
CREATE TABLE feed_changes (
    symbol VARCHAR NOT NULL,  -- The stock
    first_date DATE NOT NULL,  -- First session of the span
    last_date DATE NOT NULL,  -- Last session of the span
    cause VARCHAR NOT NULL,  -- What is different about the data
    detail VARCHAR NOT NULL  -- The same in words, with the flag or action that would fix it
);

-- One row per item of news: a change, market event or feed change that was confirmed or retracted.
CREATE TABLE news (
    run_id INTEGER NOT NULL,  -- The run that recorded it
    as_of DATE NOT NULL,  -- The last session of data then
    symbol VARCHAR,  -- The stock; null for a market event, and for a feed change of several stocks
    change_id BIGINT NOT NULL,  -- As in change_points or market_events; feed changes have numbers of their own
    event VARCHAR NOT NULL,  -- confirmed or retracted
    change_date DATE NOT NULL,  -- The change's date then; for a feed change, the day on which the feed changed
    cause VARCHAR NOT NULL,  -- What brought it: data, settings, reprocess or withdraw
    subject VARCHAR NOT NULL,  -- change, market_event or feed_change
    group_name VARCHAR,  -- For a market event: market, or the group
    log10_p DOUBLE,  -- Its p-value by the method in use, as a base-10 logarithm; null for a feed change
    sentence VARCHAR NOT NULL  -- The item in words
);

-- One row per version of a change: what was believed from valid_from until just before valid_until.
CREATE TABLE change_history (
    change_id BIGINT NOT NULL,  -- As in change_points
    symbol VARCHAR NOT NULL,  -- The stock
    change_date DATE NOT NULL,  -- Last day of the old regime
    kind VARCHAR NOT NULL,  -- What changed: shape, total or both
    volatility_ratio DOUBLE NOT NULL,  -- Volatility of the regime after over that of the regime before
    method VARCHAR,  -- The search that found it: paper or scan
    global_p DOUBLE NOT NULL,  -- As in change_points
    robust_p DOUBLE NOT NULL,  -- As in change_points
    search_p DOUBLE,  -- As in change_points
    scope VARCHAR,  -- As in change_points
    suspect VARCHAR,  -- As in change_points
    run_id INTEGER NOT NULL,  -- The run that found this version
    valid_from DATE NOT NULL,  -- The last session of data then
    valid_until DATE  -- The last session of data when it was replaced or gone; null while it stands
);

-- Internal. One row per change, market event or feed change that the news follows.
CREATE TABLE tracked_changes (
    change_id BIGINT NOT NULL,  -- Its number
    subject VARCHAR NOT NULL,  -- change, market_event or feed_change
    name VARCHAR NOT NULL,  -- The stock, or the group
    feed_cause VARCHAR,  -- The cause of a feed change
    change_date DATE NOT NULL,  -- Its date when last found
    date_low DATE NOT NULL,  -- Start of its interval then
    date_high DATE NOT NULL,  -- End of that interval
    log10_p DOUBLE,  -- Its p-value then
    first_seen DATE NOT NULL,  -- The last session of data when it was first found
    stands BOOLEAN NOT NULL,  -- It is found, and not suspect
    since DATE NOT NULL,  -- The last session of data when stands last changed
    cause VARCHAR NOT NULL,  -- What changed it then
    status VARCHAR NOT NULL  -- pending, confirmed, or covered by a market event
);

-- Internal. One row per stock that the news has seen. Another's changes are a baseline.
CREATE TABLE tracked_stocks (
    symbol VARCHAR NOT NULL  -- The stock
);

-- One row per session of the exchange, from the first day of data to the last.
CREATE TABLE sessions (
    date DATE NOT NULL,  -- The session
    session_number INTEGER NOT NULL,  -- Counts up from 1, so that a difference is a number of sessions
    is_regular BOOLEAN NOT NULL  -- It has the regular length; other sessions are not tested
);

-- Internal. One row per interval of the grid.
CREATE TABLE intervals (
    position INTEGER NOT NULL,  -- Counts up from 1
    interval_start TIME NOT NULL,  -- Its start on the exchange's clock
    interval_end TIME NOT NULL  -- Its end
);

-- One row per regime and interval: the regime's intraday curve, with clock times.
CREATE VIEW regime_profiles (
    symbol,  -- The stock
    first_date,  -- First day of the regime
    last_date,  -- Last day of the regime
    is_current,  -- It is the stock's latest regime
    interval_start,  -- Start of the interval, on the exchange's clock
    interval_end,  -- End of the interval
    share,  -- The interval's mean share of the day's variance; a regime's shares sum to 1
    volatility,  -- Volatility of the interval's return: the regime's daily volatility times the root of share
    interval_number  -- Counts up from 1 at the open
) AS
SELECT
    symbol, first_date, last_date, is_current, interval_start, interval_end, share,
    volatility * sqrt(share),
    position
FROM (
    SELECT
        symbol, first_date, last_date, is_current, volatility,
        unnest(profile) AS share,
        generate_subscripts(profile, 1)::INTEGER AS position
    FROM (SELECT *, last_date = max(last_date) OVER (PARTITION BY symbol) AS is_current FROM regimes)
)
JOIN intervals USING (position);
