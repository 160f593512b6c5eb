"""The command line's quick way to import Great Expectations gives the same library."""

import subprocess
import sys
from importlib import import_module

from volbreak.orchestration.lean_imports import defer_until_called, leaving_out

FIELDS = """
from great_expectations import expectations
models = {name: model for name, model in vars(expectations).items() if hasattr(model, "__fields__")}
fields = {name: [model.schema(), list(map(repr, model.__fields__.values()))]
          for name, model in sorted(models.items()) if name.startswith("ExpectColumnValues")}
"""


def test_the_expectations_are_those_of_a_plain_import():
    quick = (
        "from volbreak.orchestration.gx_internals import import_checks; import_checks()\n"
        "import sys; print({'scipy.stats', 'altair', 'sqlalchemy'} & set(sys.modules))\n"
        f"{FIELDS}\nprint(fields)"
    )
    done = subprocess.run([sys.executable, "-c", quick], capture_output=True, text=True)
    assert done.returncode == 0, f"Adapt orchestration/gx_internals.py.\n{done.stderr}"
    import_module("volbreak.cleaning.expectations")
    exec(FIELDS, plain := {})
    assert "ExpectColumnValuesToBeBetween" in plain["fields"]
    assert done.stdout == f"set()\n{plain['fields']}\n"


def test_a_module_that_was_left_out_still_works_later(tmp_path, monkeypatch):
    for name in ("lean_deferred", "lean_hidden"):
        (tmp_path / f"{name}.py").write_text("answer = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with leaving_out(deferred=["lean_deferred"], hidden=["lean_hidden"]):
        deferred = import_module("lean_deferred")
        assert sys.modules["lean_hidden"] is None
    assert not {"lean_deferred", "lean_hidden"} & set(sys.modules)
    assert deferred.answer == import_module("lean_hidden").answer == 42


def test_a_deferred_function_loads_its_module_when_it_is_called(tmp_path, monkeypatch):
    (tmp_path / "lean_function.py").write_text("def double(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    defer_until_called("lean_function", "double")
    double = import_module("lean_function").double
    assert not hasattr(sys.modules["lean_function"], "__file__")
    assert [double(21), double(2)] == [42, 4]
    assert sys.modules["lean_function"].__file__ == str(tmp_path / "lean_function.py")
