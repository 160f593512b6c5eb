"""Why a file gave no valid day, and what to try."""

from collections.abc import Mapping

_OTHER_CLOCK = "Check --timezone and --calendar; `volbreak inspect` shows the first rows' times."
# By the commonest reason for which days were left out.
_FOR_DAYS = {
    "short_session": (
        "its sessions are not of the regular length. Half days are never tested; for an exchange "
        "that changed its hours, give --session-minutes."
    ),
    "missing": "its rows in the sessions have no usable price. Check --columns.",
    "sparse": (
        "too many intervals of its days are empty. For a thinly traded stock, try a longer "
        f"--minutes or a higher checks.max_empty_share. If it is not: {_OTHER_CLOCK}"
    ),
    "gap": (
        f"its days lack prices for a long part of the session. {_OTHER_CLOCK} If the gaps are "
        "real, raise checks.max_gap_minutes."
    ),
    "stale": (
        "its prices stand still for hours. Check that --columns names the price, or raise "
        "checks.max_stale_minutes."
    ),
    "jump": (
        "its days have returns above checks.max_jump. Check that the column holds prices, and of "
        "one stock: see --columns."
    ),
}
# By the commonest reason for which rows were dropped.
_FOR_ROWS = {
    "outside_session": f"its rows lie outside the exchange's sessions. {_OTHER_CLOCK}",
    "bad_price": "its prices are missing, zero or negative. Check --columns.",
    "corrected": "its trades count as corrected. Check ticks.good_corrections.",
    "sale_condition": "its trades have irregular sale conditions. Check ticks.regular_conditions.",
}


def why_no_valid_day(row_counts: Mapping[str, int], days_left_out: Mapping[str, int]) -> str:
    """A sentence from a file's rows by outcome, and its days by the reason they were left out."""
    has_kept_rows = row_counts.get("kept") or row_counts.get("merged")
    advice, counts = (_FOR_DAYS, days_left_out) if has_kept_rows else (_FOR_ROWS, row_counts)
    commonest = max(advice, key=lambda reason: counts.get(reason, 0))
    if not counts.get(commonest):
        return "no valid day. `volbreak inspect` shows what becomes of its rows."
    return f"no valid day ({commonest}): {advice[commonest]}"
