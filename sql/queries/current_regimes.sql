-- Since when has each stock been in its present regime, and how volatile is that regime?
-- The volatility is open to close, scaled to a year of 252 sessions.
SELECT symbol, first_date AS since, n_days, volatility * sqrt(252) AS annual_volatility
FROM regimes
QUALIFY first_date = max(first_date) OVER (PARTITION BY symbol)
ORDER BY symbol
