-- One row per stock-day left out. `sessions` is the exchange calendar.
-- A month's days are the bits of one number, so that only months with a hole are searched.
WITH seen AS (
    SELECT
        symbol,
        date_trunc('month', date)::DATE AS month,
        bit_or(1::BIGINT << day(date)) AS days,
        min(date) AS first_date,
        max(date) AS last_date
    FROM (SELECT symbol, date FROM price_grid UNION ALL SELECT symbol, date FROM failed_days)
    GROUP BY ALL
),

spans AS (
    SELECT symbol, min(first_date) AS first_date, max(last_date) AS last_date
    FROM seen
    GROUP BY symbol
),

months AS (
    SELECT date_trunc('month', date)::DATE AS month, bit_or(1::BIGINT << day(date)) AS days
    FROM sessions
    GROUP BY ALL
),

with_holes AS (
    SELECT
        symbol, month, spans.first_date, spans.last_date,
        months.days & ~coalesce(seen.days, 0) AS holes
    FROM spans
    JOIN months ON months.month BETWEEN date_trunc('month', spans.first_date) AND spans.last_date
    LEFT JOIN seen USING (symbol, month)
    WHERE holes <> 0
)

SELECT symbol, date, if(is_regular, 'missing', 'short_session') AS reason
FROM with_holes
JOIN sessions ON month = date_trunc('month', date)::DATE
WHERE holes & (1::BIGINT << day(date)) <> 0 AND date BETWEEN first_date AND last_date

UNION ALL

SELECT symbol, date, reason FROM failed_days
