-- What is every stock's intraday curve now, to feed an execution model?
SELECT symbol, first_date AS since, interval_start, interval_end, share, volatility
FROM regime_profiles
WHERE is_current
ORDER BY symbol, interval_number
