-- One row: the whole market.
SELECT
    count(*) AS n_stocks,
    count(*) FILTER (status = 'ok') AS n_tested,
    count(*) FILTER (rejected) AS n_rejected,
    n_rejected / nullif(n_tested, 0) AS share_rejected,
    coalesce(sum(n_changes), 0) AS n_changes,
    min(first_date) AS first_date,
    max(last_date) AS last_date
FROM stock_summary
