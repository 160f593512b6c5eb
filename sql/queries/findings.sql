-- What happened to each stock, with steps first, and each drift or episode once?
-- The ratio is of the window's share if the kind is shape, and otherwise of the volatility.
SELECT
    symbol,
    course,
    coalesce(course_start, next_date) AS first_date,
    course_end AS last_date,
    kind,
    window_start,
    window_end,
    coalesce(course_ratio, CASE WHEN kind = 'shape' THEN window_ratio ELSE typical_ratio END) AS ratio,
    scope,
    suspect,
    context
FROM change_points
WHERE change_date = coalesce(finding_date, change_date)
ORDER BY list_position(['step', 'drift', 'episode'], course) NULLS LAST, first_date DESC, symbol
