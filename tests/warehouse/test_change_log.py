from volbreak.publish.stage import log_changes, mark_published


def set_changes(db, *changes):
    db.run("DELETE FROM change_points")
    for change_id, symbol, day in changes:
        db.run(
            "INSERT INTO change_points (symbol, change_date, next_date, depth, global_p, "
            "global_log10_p, robust_p, kind, date_low, date_high, volatility_ratio, shape_date, "
            "total_date, dates_disagree, change_id) "
            "VALUES ($s, $d, $d, 0, 0, 0, 0, 'both', $d, $d, 1, $d, $d, false, $id)",
            s=symbol,
            d=day,
            id=change_id,
        )


def log(db):
    return db.rows(
        "SELECT run_id, symbol, event, change_date::TEXT, previous_date::TEXT FROM change_log "
        "WHERE run_id > 1 ORDER BY symbol, coalesce(change_date, previous_date)"
    )


def test_changes_appear_move_and_vanish(db):
    set_changes(
        db,
        (1, "A", "2020-01-06"),
        (2, "A", "2020-06-01"),
        (3, "B", "2020-03-02"),
        (4, "C", "2020-03-02"),
    )
    log_changes(db, 1)
    mark_published(db, 1)
    set_changes(
        db,
        (1, "A", "2020-01-06"),
        (5, "A", "2020-05-01"),
        (2, "A", "2020-06-04"),
        (6, "B", "2020-09-01"),
    )
    log_changes(db, 2)
    assert log(db) == [
        (2, "A", "appeared", "2020-05-01", None),
        (2, "A", "moved", "2020-06-04", "2020-06-01"),
        (2, "B", "vanished", None, "2020-03-02"),
        (2, "B", "appeared", "2020-09-01", None),
        (2, "C", "vanished", None, "2020-03-02"),
    ]


def test_what_was_never_published_is_logged_by_the_run_that_publishes_it(db):
    mark_published(db, 1)
    set_changes(db, (1, "A", "2020-01-06"))
    log_changes(db, 2)
    log_changes(db, 3)
    assert log(db) == [(3, "A", "appeared", "2020-01-06", None)]
