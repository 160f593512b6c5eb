-- Forecasts of the next session. Whether one is current depends on the market's last date, so every
-- stock's is stored, and a view picks the current ones.

-- Internal. One row per stock with a valid day: its forecast, however old.
CREATE TABLE stock_forecasts (
    symbol VARCHAR NOT NULL,  -- The stock
    as_of DATE NOT NULL,  -- Its last valid day
    volatility DOUBLE NOT NULL,  -- Root of the expected realized variance, open to close
    profile DOUBLE[] NOT NULL  -- Each interval's expected share of it
);

-- One row per interval of each stock with a valid day in the last 20 sessions: what to expect of
-- its next regular session.
CREATE VIEW forecasts (
    symbol,  -- The stock
    as_of,  -- Its last valid day in the tested window; no later day is used
    interval_number,  -- Counts up from 1 at the open
    interval_start,  -- Start of the interval, on the exchange's clock
    interval_end,  -- End of the interval
    share,  -- The interval's expected share of the day's variance; a stock's shares are positive and sum to 1
    volatility  -- Expected volatility of the interval's return. The day's is the root of the sum of their squares
) AS
SELECT symbol, as_of, position, interval_start, interval_end, share, volatility * sqrt(share)
FROM (
    SELECT
        symbol, as_of, volatility,
        unnest(profile) AS share,
        generate_subscripts(profile, 1)::INTEGER AS position
    FROM stock_forecasts
    WHERE as_of IN (
        SELECT date FROM sessions
        WHERE date <= (SELECT last_date FROM market_summary)
        ORDER BY date DESC
        LIMIT 20
    )
)
JOIN intervals USING (position);
