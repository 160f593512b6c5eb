-- What became of each file's rows?
SELECT path, status, rows_read, rows_kept, rows_merged, COLUMNS('dropped_.*')
FROM sources
ORDER BY rows_kept / nullif(rows_read, 0) NULLS FIRST, path
