"""The names of time zones: IANA's, and those of a clock some hours ahead of one or behind it."""

import datetime as dt
import re
import zoneinfo
from functools import cache

BROKER_ZONE = "America/New_York+7"
"""The clock of most MetaTrader brokers, on which New York's 17:00 is midnight all year."""

HISTDATA_ZONE = "HistData"
"""UTC-5 with summer time: on New York's dates up to 2018, and on Europe's from 2019."""
HISTDATA_CLOCKS = ("America/New_York", "Europe/London-5")
HISTDATA_SWITCH = (dt.date(2019, 1, 1) - dt.date(1970, 1, 1)).days

_SHIFTED = re.compile(r"(?i)((?!etc/)[a-z]+/[a-z_/-]+)([+-](?:1[0-2]|[1-9]))")


def find_zone(name: str) -> str | None:
    """The name of a zone as the IANA database spells it, with any shift such as ``+7``."""
    if name.lower() == HISTDATA_ZONE.lower():
        return HISTDATA_ZONE
    base, hours = split_zone(name)
    zone = iana_zones().get(base.lower())
    return f"{zone}{hours:+}" if zone and hours else zone


def split_zone(name: str) -> tuple[str, int]:
    """The IANA zone, and the hours by which this clock is ahead of it."""
    shifted = _SHIFTED.fullmatch(name)
    return (shifted[1], int(shifted[2])) if shifted else (name, 0)


@cache
def iana_zones() -> dict[str, str]:
    """By their names in lower case."""
    not_places = {"localtime", "Factory"}
    return {zone.lower(): zone for zone in zoneinfo.available_timezones() - not_places}
