-- Which stocks changed, if at most 5% of those named may be false alarms?
-- q_value follows the method and calibration of the run. With real prices, use --method scan.
SELECT symbol, pooled_date, q_value, n_changes, change_date
FROM stock_summary
WHERE q_value <= 0.05
ORDER BY q_value, symbol
