# The tools come from .venv, so that they have the versions in uv.lock. Run `make setup` first.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: deptry
        name: imports are declared
        entry: .venv/bin/deptry src flows tasks
        language: system
        files: ^(src/|flows/|tasks/|pyproject\.toml$)
        pass_filenames: false
      - id: uv-lock
        name: uv.lock matches pyproject.toml
        entry: .venv/bin/uv lock --check --offline --quiet
        language: system
        files: ^(pyproject\.toml|uv\.lock)$
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: make types
        language: system
        files: ^(src|flows|tasks)/.*\.py$
        pass_filenames: false
        stages: [pre-push]
default_install_hook_types: [pre-commit, pre-push]
