-- What appeared, moved or vanished in the latest run?
SELECT event, symbol, change_date, previous_date, kind, volatility_ratio
FROM change_log
LEFT JOIN change_points USING (symbol, change_date)
WHERE run_id = (SELECT max(run_id) FROM runs WHERE status = 'completed' AND flow <> 'study')
ORDER BY event, symbol, coalesce(change_date, previous_date)
