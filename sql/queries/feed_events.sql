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

-- Edges of one kind that follow each other within a week are one event.
marked AS (
    SELECT *, coalesce(date - lag(date) OVER in_order > 7, true) AS is_first
    FROM edges
    WINDOW in_order AS (PARTITION BY cause, edge ORDER BY date, symbol)
),

numbered AS (
    SELECT *, count_if(is_first) OVER (PARTITION BY cause, edge ORDER BY date) AS event
    FROM marked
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
FROM numbered
GROUP BY cause, edge, event
ORDER BY n_stocks DESC, 1, cause, edge
