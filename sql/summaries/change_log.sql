-- One row per change that differs from the last published results. One that kept its id has moved.
SELECT
    $run_id AS run_id,
    symbol,
    CASE
        WHEN lost.change_date IS NULL THEN 'appeared'
        WHEN found.change_date IS NULL THEN 'vanished'
        ELSE 'moved'
    END AS event,
    found.change_date,
    lost.change_date AS previous_date
FROM (FROM change_points ANTI JOIN published_changes USING (symbol, change_date)) AS found
FULL JOIN (FROM published_changes ANTI JOIN change_points USING (symbol, change_date)) AS lost
    USING (symbol, change_id)
