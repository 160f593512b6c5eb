-- Which changes deserve a second look, and why?
SELECT
    symbol,
    change_date,
    concat_ws(
        '; ',
        'suspect: the feed changed (' || suspect || ')',
        CASE WHEN robust_p > 0.05 THEN 'not significant with the robust calibration' END,
        CASE WHEN dates_disagree THEN 'lies between distinct shape and total dates' END,
        CASE WHEN date_high - date_low > 180 THEN 'date uncertain by over half a year' END
    ) AS doubt
FROM change_points
WHERE doubt <> ''
ORDER BY symbol, change_date
