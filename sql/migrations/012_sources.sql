ALTER TABLE files ADD COLUMN storage VARCHAR DEFAULT 'file';  -- file, object, delta or database
ALTER TABLE files ADD COLUMN address VARCHAR;  -- The URL that it was found through, less any typed password
ALTER TABLE files ADD COLUMN attempt VARCHAR;  -- For a refused file, a hash of all that its refusal depends on

ALTER TABLE pieces ADD COLUMN fingerprint UBIGINT;  -- For a piece from a table, the sum of its rows' hashes

ALTER TABLE sources ADD COLUMN storage VARCHAR DEFAULT 'file';  -- file, object (as in S3), delta or database
ALTER TABLE sources ADD COLUMN address VARCHAR;  -- The URL that it was found through, less any typed password; null on this machine
