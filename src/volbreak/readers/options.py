"""What a user can say about how a file is to be read."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class ReadingOptions(BaseModel):
    """The reading flags. What is left as None is taken from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: str | None = None
    symbol: str | None = None
    timezone: str | None = None
    stamp: Literal["start", "end"] | None = None
    columns: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
