"""Which files in a folder or an archive hold no prices."""

import re

_NOT_DATA = re.compile(
    r"_?(read[ _-]?me|licen[cs]e|copying|changelog)(?![a-z]).*"
    r"|.*\.(md|rst|pdf|html?|checksum|md5|sha256)"
    r"|thumbs\.db|desktop\.ini|__macosx|_success|_(common_)?metadata|~\$.*|\..*"
    r"|dat_[a-z]+_\w+_m1_\d+\.txt",  # HistData's report of gaps, beside each file of prices
    re.IGNORECASE | re.DOTALL,
)


def is_skipped(name: str) -> bool:
    """Whether a file of this name, met in a folder or an archive, is hidden or documentation."""
    return _NOT_DATA.fullmatch(name) is not None
