-- Forecasts of a named session. Its hours and its kinds of day depend on the market's last date and
-- on other stocks, so each stock's own forecast is stored, and every run makes the others from it.

ALTER TABLE stock_forecasts ADD COLUMN band DOUBLE[];  -- The two ends of the 80% band, as multiples of the volatility

CREATE TEMP TABLE earlier_forecasts AS FROM forecasts;
DROP VIEW forecasts;

-- One row per interval of the next session, for each stock with a valid day in the 20 before it.
CREATE TABLE forecasts (
    symbol VARCHAR NOT NULL,  -- The stock
    as_of DATE NOT NULL,  -- Its last valid day in the tested window; no later day is used
    interval_number INTEGER NOT NULL,  -- Counts up from 1 at the open. A half day has fewer
    interval_start TIME NOT NULL,  -- Start of the interval, on the exchange's clock
    interval_end TIME NOT NULL,  -- End of the interval
    share DOUBLE NOT NULL,  -- The interval's expected share of the day's variance; a stock's shares are positive and sum to 1
    volatility DOUBLE NOT NULL,  -- Expected volatility of the interval's return. The day's is the root of the sum of their squares
    date DATE  -- The session that is forecast
);

INSERT INTO forecasts BY NAME FROM earlier_forecasts;
DROP TABLE earlier_forecasts;

-- One row per stock: the forecast of its next session as a whole, or why there is none.
CREATE TABLE forecast_summary (
    symbol VARCHAR NOT NULL,  -- The stock
    as_of DATE,  -- Its last valid day in the tested window
    date DATE,  -- The session that is forecast; null, like the next four, if there is no forecast
    kinds VARCHAR,  -- The labels of that day's events and its kinds in the calendar, such as FOMC, month end; null on an ordinary day
    volatility DOUBLE,  -- Root of the expected realized variance, open to close; not annualised
    volatility_low DOUBLE,  -- The day's volatility is expected to be lower on one day in ten
    volatility_high DOUBLE,  -- And higher on one day in ten
    reason VARCHAR  -- Why there is no forecast; null if there is one
);

-- One row per event in the file of the setting `events`.
CREATE TABLE events (
    date DATE NOT NULL,  -- Its date in the file
    label VARCHAR NOT NULL,  -- Its label, which may be empty
    symbol VARCHAR,  -- The stock; null for the whole market
    session DATE,  -- The first session that it can move; null outside the calendar
    minute INTEGER  -- Trading minutes from that session's open to the event; null outside its hours
);

ALTER TABLE failed_days ADD COLUMN short_prices DOUBLE[];  -- The grid of a short session that is otherwise sound, with its last price repeated
