"""The environment of scripts/demo and scripts/test, with pip and venv replaced by a record of their calls."""

import importlib.util
from pathlib import Path
from types import SimpleNamespace

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def environment(tmp_path):
    """The helper, copied into an empty checkout."""
    (tmp_path / "scripts").mkdir()
    (tmp_path / "pyproject.toml").write_text("first")
    copy = tmp_path / "scripts" / "_environment.py"
    copy.write_bytes((SCRIPTS / copy.name).read_bytes())
    spec = importlib.util.spec_from_file_location("environment", copy)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.steps, module.pip_status = [], 0

    def call(command, **_):
        if "venv" in command:
            module.PYTHON.parent.mkdir(parents=True)
            module.PYTHON.touch()
        module.steps.append("venv" if "venv" in command else command[-1])
        return module.pip_status if "pip" in command else 0

    module.subprocess = SimpleNamespace(call=call, run=lambda *_, **__: SimpleNamespace(returncode=not module.steps))
    return module


def test_the_environment_is_made_once_and_reinstalled_when_pyproject_changes(environment):
    for extra in ("", "", "test", "test", ""):
        environment.prepare(extra)
    assert environment.steps == ["venv", ".", ".[test]"]
    (environment.ROOT / "pyproject.toml").write_text("second")
    environment.prepare("test")
    environment.prepare()
    assert environment.steps[3:] == [".[test]"]


def test_a_failed_install_is_tried_again(environment, capsys):
    environment.pip_status = 1
    with pytest.raises(SystemExit, match="2"):
        environment.prepare()
    assert "pip could not install" in capsys.readouterr().err
    environment.pip_status = 0
    environment.prepare()
    assert environment.steps == ["venv", ".", "."]


@pytest.mark.parametrize("version", [(3, 9, 0), (3, 14, 0)])
def test_an_unsupported_python_is_named(environment, capsys, version):
    environment.sys = SimpleNamespace(**vars(environment.sys) | {"version_info": version})
    with pytest.raises(SystemExit, match="2"):
        environment.prepare()
    assert f"Python 3.10 to 3.13, and this is 3.{version[1]}" in capsys.readouterr().err
    assert not environment.steps


def test_a_folder_that_is_no_environment_is_left_alone(environment):
    environment.VENV.mkdir()
    (environment.VENV / "notes.txt").touch()
    with pytest.raises(SystemExit, match="2"):
        environment.prepare()
    assert not environment.steps
