-- Which changes deserve a second look, and why?
SELECT
    symbol,
    change_date,
    concat_ws(
        '; ',
        'suspect: the feed changed (' || suspect || ')',
        if(robust_p > 0.05, 'not significant with the robust calibration', NULL),
        if(dates_disagree, 'lies between distinct shape and total dates', NULL),
        if(date_high - date_low > 180, 'date uncertain by over half a year', NULL)
    ) AS doubt
FROM change_points
WHERE doubt <> ''
ORDER BY symbol, change_date
