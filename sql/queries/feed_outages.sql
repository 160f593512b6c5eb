-- On which days were most stocks left out at once, as in an outage of the feed?
SELECT date, count(*) AS n_stocks, string_agg(DISTINCT reason, ', ' ORDER BY reason) AS reasons
FROM excluded_days
WHERE reason <> 'short_session'
GROUP BY date
ORDER BY n_stocks DESC, date
LIMIT 20
