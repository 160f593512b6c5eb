-- One row per stock-day left out. `sessions` is the exchange calendar.
WITH seen AS (
    SELECT symbol, date FROM price_grid
    UNION ALL
    SELECT symbol, date FROM failed_days
),

spans AS (
    SELECT symbol, min(date) AS first_date, max(date) AS last_date, count(*) AS n_seen
    FROM seen
    GROUP BY symbol
),

-- Counting first spares the stocks without holes the search for them.
with_holes AS (
    SELECT symbol, opening.number AS first_number, closing.number AS last_number
    FROM spans
    JOIN sessions AS opening ON opening.date = first_date
    JOIN sessions AS closing ON closing.date = last_date
    WHERE closing.number - opening.number + 1 > n_seen
),

expected AS (
    SELECT symbol, unnest(generate_series(first_number, last_number)) AS number
    FROM with_holes
)

SELECT symbol, date, if(is_regular, 'missing', 'short_session') AS reason
FROM expected
JOIN sessions USING (number)
ANTI JOIN seen USING (symbol, date)

UNION ALL

SELECT symbol, date, reason FROM failed_days
