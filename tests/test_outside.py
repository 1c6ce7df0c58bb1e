"""A test whose program is absent or unusable skips with a reason, and fails under CI=true."""

import os

import pytest

from tests import outside

pytestmark = pytest.mark.skipif(os.name != "posix", reason="its programs are shell scripts")

Skipped, Failed = pytest.skip.Exception, pytest.fail.Exception
NO_PLUGIN = """#!/bin/sh
[ "$1" != compose ] || { echo "docker: 'compose' is not a docker command." >&2; exit 1; }
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Empty the PATH, and return a function that puts a script on it."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.setattr(outside, "ALSO_IN", {})

    def install(name, script="#!/bin/sh\n"):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
        return str(tmp_path / name)

    return install


def outcome(function, name):
    """Return the result, or the skip or failure, which must not become this test's own."""
    try:
        return function(name)
    except (Skipped, Failed) as raised:
        return raised


@pytest.mark.usefixtures("install")
@pytest.mark.parametrize("name", outside.PROGRAMS)
@pytest.mark.parametrize(("ci", "kind"), [("", Skipped), ("false", Skipped), ("true", Failed)])
def test_an_absent_program_skips_except_in_ci(monkeypatch, name, ci, kind):
    monkeypatch.setenv("CI", ci)
    found = outcome(outside.program, name)
    assert type(found) is kind
    assert f"needs {name}: " in found.msg
    assert "is not on the PATH" in found.msg


@pytest.mark.parametrize(("ci", "kind"), [("", Skipped), ("true", Failed)])
def test_docker_without_its_plugin_is_no_compose(install, monkeypatch, ci, kind):
    monkeypatch.setenv("CI", ci)
    install("docker", NO_PLUGIN)
    found = outcome(outside.program, "compose")
    assert type(found) is kind
    assert "'compose' is not a docker command" in found.msg


def test_a_program_that_cannot_start_skips(install):
    install("chromium", "#!/no/such/interpreter\n")
    found = outcome(outside.program, "chromium")
    assert type(found) is Skipped
    assert "does not run" in found.msg


def test_the_first_command_that_works_is_used(install):
    docker = install("docker")
    install("docker-compose", "#!/bin/sh\nexit 1\n")
    assert outcome(outside.program, "compose") == [docker, "compose"]
    standalone = install("docker-compose")
    assert outcome(outside.program, "compose") == [standalone]


def test_missing_data_skips_even_in_ci(tmp_path, monkeypatch):
    monkeypatch.setenv("CI", "true")
    monkeypatch.setattr(outside, "SHARED_DATA", tmp_path)
    found = outcome(outside.shared_data, "a.tsf")
    assert type(found) is Skipped
    assert "../shared/data/a.tsf" in found.msg
    (tmp_path / "a.tsf").touch()
    assert outcome(outside.shared_data, "a.tsf") == tmp_path / "a.tsf"
