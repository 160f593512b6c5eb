-- Which changes have the strongest evidence, of those that no market, group or feed explains?
SELECT
    symbol, change_date, date_low, date_high, kind, volatility_ratio,
    window_start, window_end, window_ratio, search_p, robust_p, course
FROM change_points
WHERE scope = 'own' AND suspect IS NULL
ORDER BY coalesce(search_p, robust_p), symbol, change_date
LIMIT 20
