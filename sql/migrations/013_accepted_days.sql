-- Internal. One row per recent stock-day whose removal a reprocess accepted, so that it is not missing.
CREATE TABLE accepted_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL  -- The session
);
