-- One row per change that differs from the last published results.
WITH found AS (
    SELECT symbol, change_date FROM change_points
    EXCEPT
    SELECT symbol, change_date FROM published_changes
),

lost AS (
    SELECT symbol, change_date AS previous_date FROM published_changes
    EXCEPT
    SELECT symbol, change_date FROM change_points
),

-- A lost and a found date are one change that moved if each is the other's nearest, and near.
moved AS (
    SELECT symbol, change_date, previous_date
    FROM found
    JOIN lost USING (symbol)
    WHERE abs(change_date - previous_date) <= $max_move_days
    QUALIFY
        row_number() OVER (
            PARTITION BY symbol, change_date ORDER BY abs(change_date - previous_date), previous_date
        ) = 1
        AND row_number() OVER (
            PARTITION BY symbol, previous_date ORDER BY abs(change_date - previous_date), change_date
        ) = 1
),

events AS (
    SELECT 'moved' AS event, * FROM moved
    UNION ALL BY NAME
    SELECT 'appeared' AS event, * FROM found ANTI JOIN moved USING (symbol, change_date)
    UNION ALL BY NAME
    SELECT 'vanished' AS event, * FROM lost ANTI JOIN moved USING (symbol, previous_date)
)

SELECT $run_id AS run_id, * FROM events
