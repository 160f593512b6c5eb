-- The pooled market, and the sums from which it follows without a pass over the grids.

-- One row per day of the pooled market: the typical stock, with listings and delistings taken out.
CREATE TABLE market_profile (
    date DATE NOT NULL,  -- The session
    n_stocks INTEGER NOT NULL,  -- Stocks with a valid day; at least five
    volatility DOUBLE NOT NULL,  -- The typical stock's open-to-close volatility that day
    profile DOUBLE[] NOT NULL  -- Each interval's share of the day's variance; sums to 1
);

-- Internal. One row per stock and month with pooled grids.
CREATE TABLE pooled_months (
    symbol VARCHAR NOT NULL,  -- The stock
    group_name VARCHAR NOT NULL,  -- The group that it was pooled in; empty for none
    month DATE NOT NULL,  -- First day of the month
    days BIGINT NOT NULL,  -- Bit d is set if the grid of the month's day d is pooled
    sums USMALLINT[] NOT NULL  -- Codes: the level on each of 31 dates, then the sum of the shapes
);

-- Internal. One row per group and day with pooled grids.
CREATE TABLE pooled_days (
    group_name VARCHAR NOT NULL,  -- The group; empty for the stocks in none
    date DATE NOT NULL,  -- The session
    sums UINTEGER[] NOT NULL  -- Codes: the sum of its stocks' shapes
);

-- Internal. One row per grid that was deleted or replaced since the last pooling, as it was then.
CREATE TABLE removed_grids (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL,  -- The session
    prices DOUBLE[] NOT NULL  -- The grid
);
