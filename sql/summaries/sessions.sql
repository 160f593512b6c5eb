-- One row per session from the first day of data to the last. `calendar` is the exchange's.
WITH span AS (
    SELECT min(date) AS first_date, max(date) AS last_date
    FROM (SELECT date FROM price_grid UNION ALL SELECT date FROM failed_days)
)

SELECT date, row_number() OVER (ORDER BY date) AS session_number, is_regular
FROM calendar
JOIN span ON date BETWEEN first_date AND last_date
