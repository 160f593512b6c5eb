ALTER TABLE market_events ADD COLUMN is_cluster BOOLEAN;  -- Many stocks changed at once, but the typical stock did not
