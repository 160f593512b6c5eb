-- No row, or the cause of the feed change that would explain an event on $date, given the stocks
-- in `agreeing`. A third of them are enough, as a faint fault is not seen in every stock.
WITH edges AS (
    SELECT symbol, cause, feed.first_date AS date
    FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
    WHERE feed.first_date > stock.first_date
    UNION ALL
    SELECT symbol, cause, feed.last_date
    FROM feed_changes AS feed JOIN stock_summary AS stock USING (symbol)
    WHERE feed.last_date < stock.last_date
),

-- Their own change stands in the data that the feed change leaves alone.
cleared AS (
    SELECT symbol FROM change_points WHERE abs(change_date - $date) <= 28 AND suspect IS NULL
),

explained AS (
    SELECT DISTINCT symbol, cause
    FROM edges SEMI JOIN agreeing USING (symbol) ANTI JOIN cleared USING (symbol)
    WHERE abs(date - $date) <= 28
)

SELECT cause
FROM explained
WHERE 3 * (SELECT count(DISTINCT symbol) FROM explained) >= (SELECT count(*) FROM agreeing)
GROUP BY cause
ORDER BY count(*) DESC, cause
LIMIT 1
