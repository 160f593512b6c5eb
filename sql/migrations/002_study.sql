-- One row per null design, test and level of the latest study: how often the test rejects
-- simulated histories without a change, beside the paper's figure.
CREATE TABLE study_size (
    design VARCHAR NOT NULL,  -- The volatility function: flat, slope, sine, u_shape, or u_shape_g_change, in which the persistence of g changes halfway
    n_days INTEGER NOT NULL,  -- N, the days in a history
    k INTEGER NOT NULL,  -- K, the intervals in a day
    test VARCHAR NOT NULL,  -- shape, total or global
    alpha DOUBLE NOT NULL,  -- The nominal level
    percent DOUBLE NOT NULL,  -- The histories rejected, in percent
    paper_percent DOUBLE NOT NULL,  -- The same in Kokoszka et al., from 5,000 replications
    z DOUBLE NOT NULL,  -- percent less paper_percent, in standard errors of the difference
    agrees BOOLEAN NOT NULL,  -- Whether z lies between -3 and 3
    replications INTEGER NOT NULL,  -- The histories simulated
    seed BIGINT NOT NULL,  -- The seed of the study
    run_id INTEGER NOT NULL  -- The run that made the study
);

-- One row per alternative and test of the latest study: how often the test rejects simulated
-- histories with one change, beside the paper's figure.
CREATE TABLE study_power (
    alternative VARCHAR NOT NULL,  -- A1 changes the shape, A2 the total and A3 both
    n_days INTEGER NOT NULL,  -- N, the days in a history
    k INTEGER NOT NULL,  -- K, the intervals in a day
    theta DOUBLE NOT NULL,  -- The share of the days that lie before the change
    test VARCHAR NOT NULL,  -- shape, total or global
    alpha DOUBLE NOT NULL,  -- The nominal level
    percent DOUBLE NOT NULL,  -- The histories rejected, in percent
    paper_percent DOUBLE NOT NULL,  -- The same in Kokoszka et al., from 5,000 replications
    z DOUBLE NOT NULL,  -- percent less paper_percent, in standard errors of the difference
    agrees BOOLEAN NOT NULL,  -- Whether z lies between -3 and 3
    replications INTEGER NOT NULL,  -- The histories simulated
    seed BIGINT NOT NULL,  -- The seed of the study
    run_id INTEGER NOT NULL  -- The run that made the study
);

-- One row per alternative, estimator and estimate of the latest study: the distribution of the
-- estimated change over all simulated histories, rejected or not.
CREATE TABLE study_estimates (
    alternative VARCHAR NOT NULL,  -- A1 changes the shape, A2 the total and A3 both
    n_days INTEGER NOT NULL,  -- N, the days in a history
    k INTEGER NOT NULL,  -- K, the intervals in a day
    theta DOUBLE NOT NULL,  -- The share of the days that lie before the change
    estimator VARCHAR NOT NULL,  -- shape, total or pooled
    n_before INTEGER NOT NULL,  -- The estimated days before the change; the truth is floor(n_days * theta)
    replications INTEGER NOT NULL,  -- The histories that gave this estimate
    seed BIGINT NOT NULL,  -- The seed of the study
    run_id INTEGER NOT NULL  -- The run that made the study
);
