ALTER TABLE change_points ADD COLUMN typical_ratio DOUBLE;  -- The median day's volatility, after over before. Unlike volatility_ratio, one wild day hardly moves it
