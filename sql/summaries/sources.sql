-- One row per file: how it was read and what became of its rows.
WITH held AS (
    SELECT file_id, min(date) AS first_date, max(date) AS last_date, sum(n_rows) AS rows_read
    FROM pieces
    WHERE NOT is_echo
    GROUP BY file_id
),

counts AS (
    SELECT file_id, sum(COLUMNS(* EXCLUDE (piece_id, file_id)))
    FROM piece_counts
    GROUP BY file_id
)

SELECT
    file_paths.path, status, error, format, kind, timezone, stamp, bar_seconds, notes, options,
    run_id,
    first_date,
    last_date,
    coalesce(rows_read, 0) AS rows_read,
    coalesce(kept, 0) AS rows_kept,
    coalesce(merged, 0) AS rows_merged,
    coalesce(outside_session, 0) AS dropped_outside_session,
    coalesce(bad_price, 0) AS dropped_bad_price,
    coalesce(corrected, 0) AS dropped_corrected,
    coalesce(sale_condition, 0) AS dropped_sale_condition,
    coalesce(outlier, 0) AS dropped_outlier,
    coalesce(filled, 0) AS dropped_filled,
    coalesce(bad_print, 0) AS dropped_bad_print,
    coalesce(conflicting, 0) AS rows_conflicting,
    path_in_home, flags, digest AS sha256, precedence, storage, address
FROM files
JOIN file_paths USING (file_id)
LEFT JOIN held USING (file_id)
LEFT JOIN counts USING (file_id)
