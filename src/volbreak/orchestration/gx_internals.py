"""Import Great Expectations in half the time, which takes knowledge of its insides.

tests/operations/test_lean_imports.py checks that the result is the same.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from volbreak.orchestration.lean_imports import leaving_out


def import_checks() -> None:
    """Import the checks, without the library's statistical tests, charts and SQL sources."""
    with (
        leaving_out(deferred=("scipy.stats", "altair", "mistune"), hidden=("sqlalchemy",)),
        _copying_fields_directly(),
        _without_pandas_readers(),
    ):
        import_module("volbreak.cleaning.expectations")


@contextmanager
def _copying_fields_directly() -> Iterator[None]:
    """Each of its hundreds of pydantic.v1 models would deep-copy all its base's fields."""
    main: Any = import_module("pydantic.v1.main")
    deep_copy = main.smart_deepcopy

    def copy_fields(value: Any) -> Any:
        if type(value) is dict and all(type(item) is main.ModelField for item in value.values()):
            return {name: _copy_field(field) for name, field in value.items()}
        return deep_copy(value)

    main.smart_deepcopy = copy_fields
    try:
        yield
    finally:
        main.smart_deepcopy = deep_copy


@contextmanager
def _without_pandas_readers() -> Iterator[None]:
    """It would make two models for each ``pandas.read_*`` that it finds. The checks use none."""
    pandas = vars(import_module("pandas"))
    readers = {name: pandas.pop(name) for name in list(pandas) if name.startswith("read_")}
    try:
        yield
    finally:
        pandas.update(readers)


def _copy_field(field: Any) -> Any:
    """A copy that shares only what no subclass changes: types, validators and default values."""
    field = copy.copy(field)
    field.field_info = copy.copy(field.field_info)
    field.field_info.extra = dict(field.field_info.extra)
    field.class_validators = dict(field.class_validators)
    field.sub_fields = field.sub_fields and [_copy_field(sub) for sub in field.sub_fields]
    return field
