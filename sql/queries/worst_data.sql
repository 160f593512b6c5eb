-- Which stocks lose the largest share of their days, and mostly to what?
-- Short sessions are left out for every stock, so they say nothing of its data.
WITH lost AS (
    SELECT symbol, count(*) AS n_left_out, mode(reason ORDER BY reason) AS main_reason
    FROM excluded_days
    WHERE reason <> 'short_session'
    GROUP BY symbol
)

SELECT symbol, status, n_days, n_left_out, n_left_out / (n_days + n_left_out) AS share, main_reason
FROM stock_summary
JOIN lost USING (symbol)
ORDER BY share DESC, symbol
LIMIT 20
