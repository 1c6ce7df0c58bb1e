import pytest

from tests.federation.deploy import rig


@pytest.fixture
def commands(tmp_path):
    commands = rig.Commands(tmp_path)
    yield commands
    commands.close()
