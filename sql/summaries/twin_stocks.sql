-- Pairs of symbols that may be one security. `new` is the one whose data ends later.
-- Two days count as the same if their volatility is, which is one number and not a list. Two
-- histories that overlap share the end of one, so pairs are sought among each stock's last days.
WITH stocks AS (
    SELECT
        symbol,
        upper(regexp_replace(symbol, '[^\pL\pN]', '', 'g')) AS letters,
        (bool_or(is_valid), max(date), symbol = upper(symbol), symbol) AS rank,
        max(date, 3) FILTER (is_valid) AS last_dates
    FROM (
        SELECT symbol, date, true AS is_valid FROM price_grid
        UNION ALL
        SELECT symbol, date, false FROM failed_days
    )
    GROUP BY symbol
),

last_days AS (
    SELECT date, volatility
    FROM price_grid
    SEMI JOIN (SELECT symbol, unnest(last_dates) AS date FROM stocks) USING (symbol, date)
),

pairs AS (
    SELECT old, new, bool_or(is_spelled_alike) AS is_spelled_alike
    FROM (
        SELECT
            symbol AS old,
            arg_max(symbol, rank) OVER (PARTITION BY date, volatility) AS new,
            false AS is_spelled_alike
        FROM price_grid
        SEMI JOIN last_days USING (date, volatility)
        JOIN stocks USING (symbol)
        UNION ALL
        SELECT symbol, arg_max(symbol, rank) OVER (PARTITION BY letters), true
        FROM stocks
        WHERE letters <> ''
    )
    WHERE old <> new
    GROUP BY old, new
),

shared AS (
    SELECT
        old,
        new,
        count(*) AS n_shared,
        count(*) FILTER (a.volatility = b.volatility) AS n_same,
        median(abs(a.volatility / b.volatility - 1)) AS difference
    FROM pairs
    JOIN price_grid AS a ON a.symbol = old
    JOIN price_grid AS b ON b.symbol = new AND b.date = a.date
    GROUP BY old, new
)

SELECT
    old,
    new,
    coalesce(n_shared, 0) AS n_shared,
    coalesce(n_same, 0) AS n_same,
    is_spelled_alike
FROM pairs
LEFT JOIN shared USING (old, new)
-- Two vendors' prices of one stock differ a little. Two securities' volatilities differ by more.
WHERE if(is_spelled_alike, coalesce(difference, 0) < 0.05, n_same > 1 AND 2 * n_same > n_shared)
ORDER BY old, new
