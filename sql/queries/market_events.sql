-- When did the whole market change, or one group beyond it, and at what time of day?
SELECT
    group_name, change_date, date_low, date_high, kind, volatility_ratio,
    window_start, window_end, window_ratio, n_stocks, share_agreeing, is_cluster, search_p, suspect,
    other_window_start, other_window_end, course, course_start, course_end, course_ratio
FROM market_events
ORDER BY change_date DESC, group_name
