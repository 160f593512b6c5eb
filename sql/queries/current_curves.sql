-- What was each stock's mean intraday curve over its last regime?
-- This describes the past, also of stocks that no longer trade. For the next session, see forecasts.
SELECT symbol, first_date AS since, interval_start, interval_end, share, volatility, last_date
FROM regime_profiles
WHERE is_current
ORDER BY symbol, interval_number
