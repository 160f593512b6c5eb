-- Which changes have the strongest evidence, allowing for dependence between days?
SELECT symbol, change_date, date_low, date_high, kind, volatility_ratio, robust_p, suspect, course
FROM change_points
ORDER BY robust_p, symbol, change_date
LIMIT 20
