"""What a user can say about how a file is to be read."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ReadingOptions(BaseModel):
    """The reading flags. What is left as None is taken from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: str | None = Field(None, description="The layout, where the file does not show it.")
    symbol: str | None = Field(None, description="The symbol of a file that holds one stock.")
    timezone: str | None = Field(
        None, description="The zone of times that state none, such as UTC or America/Chicago."
    )
    stamp: Literal["start", "end"] | None = Field(
        None, description="Whether a bar's time is its start or its end."
    )
    columns: str | None = Field(
        None, description="The columns, as 'time=When,price=Last' or in order: 'date,time,-,price'."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates such as 01/02/2024."
    )
    kind: Literal["bars", "trades", "marks"] | None = Field(
        None, description="What a row is: a bar, a trade, or a price on a regular clock."
    )
    price_scale: float | None = Field(
        None, gt=0, description="What the file's prices are to be divided by, such as 10000."
    )
    encoding: str | None = Field(
        None, description="The code page of a text file that is not Unicode, such as cp1251."
    )
