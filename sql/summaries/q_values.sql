-- One row per tested stock: its Benjamini-Hochberg adjusted p-value.
WITH tested AS (
    SELECT symbol, coalesce(search_p, if($calibration = 'robust', robust_p, global_p)) AS p
    FROM stock_summary
    WHERE status = 'ok'
),

scaled AS (
    SELECT symbol, p, p / cume_dist() OVER (ORDER BY p) AS bound
    FROM tested
)

SELECT symbol, min(bound) OVER (ORDER BY p DESC) AS q_value
FROM scaled
