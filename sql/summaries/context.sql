-- What coincides with each of some changes: its overnight gap, then the three nearest events.
WITH coinciding AS (
    SELECT row, 0 AS distance, gap_date AS date,
        format('an overnight gap of {:+.0f}%', 100 * (exp(gap_return) - 1)) AS what
    FROM changes WHERE gap_date NOT NULL
    UNION
    SELECT row, 1 + abs(session - next_date), events.date, if(label = '', 'an event', label)
    FROM changes JOIN events ON session BETWEEN date_low AND last_session
    WHERE events.symbol IS NULL
    UNION
    SELECT row, 0.5 + abs(session - next_date), events.date, if(label = '', 'an event', label)
    FROM changes JOIN events ON upper(events.symbol) = upper(changes.symbol)
    WHERE session BETWEEN date_low AND last_session
), listed AS (
    SELECT row, list(what || strftime(date, ' on %-d %B %Y') ORDER BY distance, date, what) AS texts
    FROM coinciding GROUP BY row
)
SELECT
    row,
    array_to_string(texts[:3], '; ') || if(len(texts) > 3, format('; and {} more', len(texts) - 3), '') AS context
FROM changes LEFT JOIN listed USING (row)
