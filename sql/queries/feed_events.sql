-- When did the feed change, how, and for how many stocks at once?
WITH edges AS (
    SELECT symbol, cause, detail, 'begins' AS edge, feed.first_date AS date
    FROM feed_changes AS feed
    JOIN stock_summary AS stock USING (symbol)
    WHERE feed.first_date > stock.first_date

    UNION ALL

    SELECT symbol, cause, detail, 'ends', feed.last_date
    FROM feed_changes AS feed
    JOIN stock_summary AS stock USING (symbol)
    WHERE feed.last_date < stock.last_date
),

days AS (SELECT cause, edge, date, count(*) AS n_edges FROM edges GROUP BY ALL),

-- An edge belongs to the busiest day of its kind within a week of it.
busiest AS (
    SELECT day.cause, day.edge, day.date, first(near.date ORDER BY near.n_edges DESC, near.date) AS peak
    FROM days AS day
    JOIN days AS near
        ON (near.cause, near.edge) = (day.cause, day.edge) AND abs(near.date - day.date) <= 7
    GROUP BY ALL
)

SELECT
    mode(date ORDER BY date) AS date,
    cause,
    edge,
    count(DISTINCT symbol) AS n_stocks,
    array_to_string(list(DISTINCT symbol ORDER BY symbol)[:5], ', ') AS first_symbols,
    mode(detail ORDER BY detail) AS detail,
    min(date) AS earliest,
    max(date) AS latest
FROM edges
JOIN busiest USING (cause, edge, date)
GROUP BY cause, edge, peak
ORDER BY n_stocks DESC, 1, cause, edge
