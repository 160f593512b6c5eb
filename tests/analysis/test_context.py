"""What coincides with a change: an overnight gap, and the user's events."""

import numpy as np
import pytest

from support.bars import DAY, FLAGS, as_rows, bars, date_of, scaled
from support.markets import save
from volbreak.wording.phrases import long_date
from volbreak.wording.sentences import context_sentence

NEWS = 100
CONTEXTS = "SELECT symbol, context FROM change_points ORDER BY symbol"


def test_a_gap_and_the_events_within_a_changes_dates_are_named(home, tmp_path):
    """Both stocks fall quiet on one day. One opens 70% higher then, as after a bid for it."""
    scale = np.where(np.arange(200) < NEWS, 1, 0.1)[:, None]
    bid, calm = (bars(200, seed, price=900, scale=scale) for seed in (0, 1))
    prices = as_rows(BID=scaled(bid, DAY >= NEWS, 1.7), CALM=calm)
    home.run(save(prices, tmp_path / "bars.parquet"), reading=FLAGS, method="scan")
    [(date, gap)] = home.query("SELECT gap_date, gap_return FROM change_points").drop_nulls().rows()
    assert (date, gap) == (date_of(NEWS), pytest.approx(np.log(1.7), abs=0.06))
    named = f"an overnight gap of +{np.expm1(gap):.0%} on {long_date(date)}"
    assert home.query(CONTEXTS).rows() == [("BID", named), ("CALM", None)]

    events = tmp_path / "events.csv"
    events.write_text(
        f"date,time,label,symbol\n{date_of(NEWS - 1)},AMC,earnings,calm\n"
        f"{date},14:00,Fed's statement,\n{date_of(20)},14:00,Fed's statement,\n"
    )
    home.run(method="scan", events=str(events))
    earnings = f"earnings on {long_date(date_of(NEWS - 1))}"
    fed = f"Fed's statement on {long_date(date)}"
    assert home.query(CONTEXTS).rows() == [
        ("BID", f"{named}; {fed}"),
        ("CALM", f"{earnings}; {fed}"),
    ]
    assert context_sentence({"context": fed}) == f"It coincides with {fed}."
