ALTER TABLE change_points ADD COLUMN first_interval INTEGER;  -- The window's first interval_number, which counts from 1 at the open
ALTER TABLE change_points ADD COLUMN last_interval INTEGER;  -- Its last
ALTER TABLE change_points ADD COLUMN other_first_interval INTEGER;  -- The other window's first interval_number
ALTER TABLE change_points ADD COLUMN other_last_interval INTEGER;  -- Its last
