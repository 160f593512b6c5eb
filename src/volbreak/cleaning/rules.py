"""The settings of cleaning and checks: ``[checks]`` and ``[ticks]`` in ``volbreak.toml``."""

from pydantic import BaseModel, ConfigDict, Field

STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class DayLimits(BaseModel):
    """What a stock-day, and one of its bars or marks, may not exceed."""

    model_config = STRICT

    max_empty_share: float = Field(
        0.5, ge=0, le=1, description="The share of a day's intervals that may be empty."
    )
    max_gap_minutes: int = Field(60, ge=0, description="The longest run of empty intervals.")
    max_stale_minutes: int = Field(120, ge=0, description="The longest run of zero returns.")
    max_jump: float = Field(
        0.35, gt=0, description="The largest absolute log return of an interval."
    )
    min_bad_print: float = Field(
        0.01, gt=0, description="A move of less than this share of the price is never a bad print."
    )
    bad_print_moves: float = Field(
        30.0, gt=0, description="A bad print is more than this many of its day's median moves."
    )
    max_price_conflict: float = Field(
        0.005, ge=0, description="Rows of one time whose prices differ by more are reported."
    )


class TickRules(BaseModel):
    """Which trades count, after Barndorff-Nielsen, Hansen, Lunde and Shephard (2009)."""

    model_config = STRICT

    good_corrections: tuple[int, ...] = Field(
        (0,), description="Correction indicators of trades that stand as first reported."
    )
    # The codes with which the consolidated tapes update the last price, less the late report (L)
    # and with odd lots (I), which are most of today's trades and are struck at the current price.
    regular_conditions: str = Field(
        "ADEFIKOXY56",
        pattern="^[A-Z0-9]*$",
        description="Sale condition codes of regular trades. Any other letter or digit drops one.",
    )
    window: int = Field(
        50, ge=4, description="Neighbouring prints, half on each side, that a print is judged by."
    )
    max_deviations: float = Field(
        10.0, gt=0, description="How many deviations from its neighbours' median a print may lie."
    )
    min_outlier_move: float = Field(
        0.0025, ge=0, description="A print nearer than this share of the price is never an outlier."
    )
    max_outlier_run: int = Field(
        3, ge=1, description="A move that lasts for more prints than this is real."
    )
