ALTER TABLE change_points ADD COLUMN course VARCHAR;  -- What it is part of, on the evidence so far: step, drift, episode or seasonal; null under the paper's method
ALTER TABLE change_points ADD COLUMN course_start DATE;  -- First day of its drift or episode
ALTER TABLE change_points ADD COLUMN course_end DATE;  -- Last day of its drift or episode; null while that is under way
ALTER TABLE change_points ADD COLUMN course_peak DATE;  -- Middle of its episode's most extreme week
ALTER TABLE change_points ADD COLUMN course_ratio DOUBLE;  -- Volatility in that week over the usual, or at the end of its drift over the start. If kind is shape, the window's share, over the whole of an episode
ALTER TABLE change_points ADD COLUMN finding_date DATE;  -- The change_date of the first change of its drift, episode or season; its own for a step

ALTER TABLE market_events ADD COLUMN course VARCHAR;  -- What it is part of, on the evidence so far: step, drift, episode or seasonal
ALTER TABLE market_events ADD COLUMN course_start DATE;  -- First day of its drift or episode
ALTER TABLE market_events ADD COLUMN course_end DATE;  -- Last day of its drift or episode; null while that is under way
ALTER TABLE market_events ADD COLUMN course_peak DATE;  -- Middle of its episode's most extreme week
ALTER TABLE market_events ADD COLUMN course_ratio DOUBLE;  -- Volatility in that week over the usual, or at the end of its drift over the start. If kind is shape, the window's share, over the whole of an episode
ALTER TABLE market_events ADD COLUMN finding_date DATE;  -- The change_date of the first event of its drift, episode or season; its own for a step
