-- One row per month from the first tested day to the last, empty ones too.
WITH tested AS (
    SELECT date_trunc('month', first_date) AS first_month, date_trunc('month', last_date) AS last_month
    FROM stock_summary
    WHERE status = 'ok'
),

months AS (
    SELECT unnest(generate_series(min(first_month), max(last_month), INTERVAL 1 MONTH)) AS month
    FROM tested
),

changes AS (
    SELECT
        date_trunc('month', change_date) AS month,
        count(*) FILTER (depth = 0) AS n_first_changes,
        count(*) AS n_changes,
        count(suspect) AS n_suspect
    FROM change_points
    GROUP BY ALL
),

active AS (
    SELECT month, count(*) AS n_stocks_active
    FROM months
    JOIN tested ON month BETWEEN first_month AND last_month
    GROUP BY month
)

SELECT
    month::DATE AS month,
    coalesce(n_first_changes, 0) AS n_first_changes,
    coalesce(n_changes, 0) AS n_changes,
    coalesce(n_suspect, 0) AS n_suspect,
    coalesce(n_stocks_active, 0) AS n_stocks_active
FROM months
LEFT JOIN changes USING (month)
LEFT JOIN active USING (month)
