# After `pip install -e ".[dev]"` in .venv, run `pre-commit install`.
# The hooks call CI's own scripts, so the two cannot differ in a tool or a version.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: check
        name: ruff, mypy and import-linter
        entry: bash .ci/check
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: tests
        name: the quick tests
        entry: bash -c 'PATH="$PWD/.venv/bin:$PWD/.venv/Scripts:$PATH" pytest -q -n auto'
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
      - id: ci
        name: all of CI
        entry: bash .ci/run
        language: system
        pass_filenames: false
        always_run: true
        stages: [manual]
