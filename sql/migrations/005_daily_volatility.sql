-- One row per valid stock-day, also outside the tested window.
CREATE VIEW daily_volatility (
    symbol,  -- The stock
    date,  -- The session
    volatility  -- Open-to-close volatility: the root of the day's realized variance; not annualised
) AS
SELECT symbol, date, volatility FROM price_grid;
