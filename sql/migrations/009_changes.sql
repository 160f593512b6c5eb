ALTER TABLE change_points ADD COLUMN typical_ratio DOUBLE;  -- The median day's volatility, after over before. Unlike volatility_ratio, one wild day hardly moves it

ALTER TABLE change_points ADD COLUMN other_window_start TIME;  -- Start of a second part of the day that changed the other way, as when activity moves; null if there is none
ALTER TABLE change_points ADD COLUMN other_window_end TIME;  -- End of that part of the day
ALTER TABLE change_points ADD COLUMN other_window_ratio DOUBLE;  -- Its share of the day's variance after the change over its share before
ALTER TABLE change_points ADD COLUMN compared_from DATE;  -- First of the days that window_ratio compares, or volatility_ratio if there is no window; null under the paper's method
ALTER TABLE change_points ADD COLUMN compared_until DATE;  -- Last of those days

ALTER TABLE market_events ADD COLUMN other_window_start TIME;  -- Start of a second part of the day that changed the other way, as when activity moves; null if there is none
ALTER TABLE market_events ADD COLUMN other_window_end TIME;  -- End of that part of the day
ALTER TABLE market_events ADD COLUMN other_window_ratio DOUBLE;  -- Its share of the day's variance after the event over its share before
ALTER TABLE market_events ADD COLUMN compared_from DATE;  -- First of the days that window_ratio compares, or volatility_ratio if there is no window
ALTER TABLE market_events ADD COLUMN compared_until DATE;  -- Last of those days

ALTER TABLE tracked_changes ADD COLUMN kind VARCHAR;  -- Its kind when last found by the scan
ALTER TABLE tracked_changes ADD COLUMN window_start TIME;  -- Start of its window then
ALTER TABLE tracked_changes ADD COLUMN window_end TIME;  -- End of that window

COMMENT ON COLUMN change_points.volatility_ratio IS 'Volatility after over before: between the adjacent changes, or under the scan those of the level. With relative, beyond the same ratio of the group or market';
