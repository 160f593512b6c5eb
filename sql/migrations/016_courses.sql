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

ALTER TABLE change_points ADD COLUMN gap_date DATE;  -- The day of a large overnight gap in or next to its date's interval
ALTER TABLE change_points ADD COLUMN gap_return DOUBLE;  -- That gap, as a log return. A split is one too
ALTER TABLE change_points ADD COLUMN context VARCHAR;  -- What coincides with its date: that gap, and the events of the setting `events`

ALTER TABLE market_events ADD COLUMN gap_date DATE;  -- The day of a large overnight gap of the median stock in or next to its date's interval; null for a group
ALTER TABLE market_events ADD COLUMN gap_return DOUBLE;  -- That gap, as a log return
ALTER TABLE market_events ADD COLUMN context VARCHAR;  -- What coincides with its date: that gap, and the events of the setting `events` that have no symbol

ALTER TABLE tracked_changes ADD COLUMN over_since DATE;  -- The session since which it has been an episode that is over
ALTER TABLE news ADD COLUMN course VARCHAR;  -- The change's course when it was announced
ALTER TABLE news ADD COLUMN importance DOUBLE;  -- What ranks items of one course: the log of the change's ratio, halved when it is 60 sessions old

COMMENT ON COLUMN news.event IS 'confirmed; ended, for an episode that is over; or retracted, for a mistake';
COMMENT ON COLUMN tracked_changes.status IS 'pending, confirmed, ended, or covered by a market event or by the first change of its finding';
