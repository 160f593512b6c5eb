-- One row per stock-day that went missing in the last ten sessions of data, until it is healed.
CREATE TABLE missing_data (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL,  -- The session
    problem VARCHAR NOT NULL,  -- removed, no_session, ends_early, starts_late, absent, or stopped where no more stocks stopped than usual
    since DATE NOT NULL  -- The session from which its age is counted
);

-- Internal. One row per published valid day whose grid was deleted since the last publication.
CREATE TABLE deleted_days (
    symbol VARCHAR NOT NULL,  -- The stock
    date DATE NOT NULL  -- The session
);
