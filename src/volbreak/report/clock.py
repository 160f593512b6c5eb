"""The exchange's wall clock over a regular session."""

from dataclasses import dataclass

_MINUTES_A_DAY = 1440


@dataclass(frozen=True)
class Clock:
    """A session cut into intervals of ``minutes``. Times are minutes after local midnight.

    Trading stops for ``lunch`` minutes after the first ``morning`` of its ``length`` minutes.
    """

    timezone: str
    minutes: int
    opening: int
    length: int
    morning: int
    lunch: int

    @property
    def closing(self) -> int:
        return self.opening + self.length + self.lunch

    @property
    def place(self) -> str:
        """``New York time``, or ``UTC``."""
        city = self.timezone.rpartition("/")[2].replace("_", " ")
        return city if city == "UTC" else f"{city} time"

    def start_of(self, interval: int) -> int:
        traded = interval * self.minutes
        return self.opening + traded + (self.lunch if traded >= self.morning else 0)

    def end_of(self, interval: int) -> int:
        traded = (interval + 1) * self.minutes
        return self.opening + traded + (self.lunch if traded > self.morning else 0)


def time_of_day(minutes: int) -> str:
    """``09:30``. The first midnight after the start is ``24:00``."""
    hour, minute = divmod(minutes if minutes == _MINUTES_A_DAY else minutes % _MINUTES_A_DAY, 60)
    return f"{hour:02}:{minute:02}"
