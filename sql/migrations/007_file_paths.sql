COMMENT ON COLUMN files.path IS 'Where the file was last seen; inside the home, relative to it';
COMMENT ON COLUMN files.status IS 'ok, refused, withdrawn or missing';
COMMENT ON COLUMN sources.status IS 'ok, refused, withdrawn, or missing if a rebuild did not find it';
COMMENT ON COLUMN runs.flow IS 'run, reprocess, withdraw, rebuild or study';

ALTER TABLE sources ADD COLUMN path_in_home VARCHAR;  -- The path relative to the home; null for a file outside it
ALTER TABLE sources ADD COLUMN flags VARCHAR;  -- The options that were given on the command line, as JSON
ALTER TABLE sources ADD COLUMN sha256 VARCHAR;  -- Hash of its content when it was last read whole
ALTER TABLE sources ADD COLUMN precedence BIGINT;  -- Where two files have a row for one time, the higher wins

-- Internal. One row per file: its absolute path, given where the home was at the last run.
CREATE VIEW file_paths (
    file_id,  -- The file
    path,  -- Its absolute path
    path_in_home  -- Its path relative to the home; null for a file outside it
) AS
SELECT
    file_id,
    if(starts_with(path, '.'), (SELECT value ->> '$' FROM facts WHERE name = 'home') || path[2:], path),
    if(starts_with(path, '.'), path[3:], NULL)
FROM files;

DROP VIEW raw_prices;

-- One row per row read from a file, before any cleaning. Not published.
CREATE VIEW raw_prices (
    symbol,  -- The stock, after the symbol map
    date,  -- The trading date
    time,  -- When the price held, in UTC: for a bar, its end
    open,  -- A bar's opening price
    price,  -- A bar's closing price, or the price of a trade or mark
    bar_seconds,  -- Length of a bar; 0 for trades and marks
    condition,  -- A trade's sale condition
    correction,  -- A trade's correction indicator
    ticker,  -- The symbol as the file gives it
    path  -- The file
) AS
SELECT
    symbol,
    date,
    make_timestamp_ns(unnest(seconds) * 1000000000 + coalesce(unnest(nanos), 0)),
    unnest(opens),
    unnest(prices),
    pieces.bar_seconds,
    unnest(conditions),
    unnest(corrections),
    ticker,
    path
FROM piece_rows
JOIN pieces USING (piece_id)
JOIN file_paths USING (file_id)
WHERE NOT is_echo;
