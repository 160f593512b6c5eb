-- Which stocks changed in the last year of data?
-- Do not start a curve afresh at a change: the table forecasts follows it better.
SELECT
    symbol, change_date, last_date - change_date AS days_ago, kind, volatility_ratio, robust_p,
    suspect, course, course_start, course_end
FROM change_points, market_summary
WHERE change_date > last_date - INTERVAL 1 YEAR
ORDER BY change_date DESC, symbol
