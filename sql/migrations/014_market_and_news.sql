ALTER TABLE change_points ADD COLUMN first_interval INTEGER;  -- The window's first interval_number, which counts from 1 at the open
ALTER TABLE change_points ADD COLUMN last_interval INTEGER;  -- Its last
ALTER TABLE change_points ADD COLUMN other_first_interval INTEGER;  -- The other window's first interval_number
ALTER TABLE change_points ADD COLUMN other_last_interval INTEGER;  -- Its last

ALTER TABLE published_changes ADD COLUMN change_id BIGINT;  -- As in change_points
UPDATE published_changes SET change_id = (
    SELECT max(change_id) FROM change_history AS history
    WHERE history.symbol = published_changes.symbol AND history.change_date = published_changes.change_date
);

ALTER TABLE change_points ADD COLUMN market_event_date DATE;  -- change_date of the market event that it belongs to, whose group_name is scope; null if there is none
