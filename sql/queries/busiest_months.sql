-- In which months did the largest share of the stocks then active have their first change?
SELECT month, n_first_changes, n_stocks_active, n_first_changes / n_stocks_active AS share
FROM change_histogram
WHERE n_first_changes > 0
ORDER BY share DESC, month
LIMIT 12
