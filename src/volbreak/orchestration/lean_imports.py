"""Import a large library without the parts that a run never uses.

Most of a short run is spent on imports. Only volbreak's own processes take these shortcuts: in a
user's process, the libraries must keep all their features.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


@contextmanager
def leaving_out(*, deferred: Sequence[str] = (), hidden: Sequence[str] = ()) -> Iterator[None]:
    """Within this, ``deferred`` modules load on first use, and ``hidden`` ones seem not installed.

    Afterwards, importing any of them works as usual.
    """
    stand_ins: dict[str, Any] = {name: _Deferred(name) for name in deferred}
    stand_ins |= dict.fromkeys(hidden)  # None in sys.modules makes an import fail
    stand_ins = {name: module for name, module in stand_ins.items() if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for name, module in stand_ins.items():
            if sys.modules.get(name) is module:
                sys.modules.pop(name, None)


def defer_until_called(module: str, function: str) -> None:
    """From now on, ``from module import function`` loads the module only when that is called."""
    if module not in sys.modules:
        stand_in = sys.modules[module] = _Deferred(module)
        vars(stand_in)[function] = lambda *arguments: stand_in.__getattr__(function)(*arguments)


class _Deferred(ModuleType):
    """Stands in for a module. The standard LazyLoader would load it at the import statement."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)
