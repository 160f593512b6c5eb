-- At which changes did the first half hour's share of the day's variance move most?
WITH grid AS (
    SELECT greatest(30 // (settings ->> 'minutes')::INTEGER, 1) AS n_intervals
    FROM runs
    WHERE status = 'completed' AND flow <> 'study'
    ORDER BY run_id DESC
    LIMIT 1
),

shares AS (
    SELECT symbol, first_date, last_date, list_sum(profile[1:n_intervals]) AS share
    FROM regimes, grid
)

SELECT
    symbol,
    last_date AS change_date,
    share AS share_before,
    lead(share) OVER (PARTITION BY symbol ORDER BY first_date) AS share_after
FROM shares
QUALIFY share_after IS NOT NULL
ORDER BY abs(share_after - share_before) DESC, symbol
LIMIT 20
