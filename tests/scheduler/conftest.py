import pytest

from tests.scheduler.service import close_streams


@pytest.fixture(autouse=True)
def closed_streams():
    yield
    close_streams()
