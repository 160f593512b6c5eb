"""The interface that every source of prices meets."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar, Literal

from volbreak.readers.parts import NamedFrame
from volbreak.sources.address import Address

Storage = Literal["file", "object", "delta", "database"]


class Source(ABC):
    """A file, an object or a table: one row of the result table ``sources``.

    ``key`` is the path under which it is recorded, and has no password. A source that is not on
    this machine also has an ``address``.
    """

    storage: ClassVar[Storage]
    key: str
    address: Address | None = None

    @property
    def name(self) -> str:
        """What a note calls it."""
        return Path(self.key).name

    @property
    def size(self) -> int:
        """Its bytes, or 0 if they are not known."""
        return 0

    @abstractmethod
    def signature(self) -> str | None:
        """A text that changes when its content does. None if it is gone, or cannot tell."""

    @abstractmethod
    def opened(self, scratch: Path, timeout: float) -> AbstractContextManager[Path | NamedFrame]:
        """What ``read_file`` takes. Raises ``SourceError`` after ``timeout`` silent seconds."""

    def __str__(self) -> str:
        return self.key

    def __repr__(self) -> str:
        return f"<{self.storage} {self.key}>"
