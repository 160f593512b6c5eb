-- Which changes fall in the last 60 sessions of data?
WITH ages AS (
    SELECT date AS next_date, max(session_number) OVER () - session_number AS sessions_ago
    FROM sessions
)

SELECT symbol, change_date, sessions_ago, kind, volatility_ratio, window_start, window_end, scope, suspect
FROM change_points
JOIN ages USING (next_date)
WHERE sessions_ago < 60
ORDER BY change_date DESC, symbol
