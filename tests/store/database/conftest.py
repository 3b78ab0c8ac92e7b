import pytest


@pytest.fixture
def from_template():
    return False
