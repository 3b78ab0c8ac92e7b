import pytest

from pswsoap import Receiver
from tests.endpoints.servers import Inbox


@pytest.fixture
def inbox():
    return Inbox()


@pytest.fixture
def receiver(inbox):
    return Receiver(**inbox.handlers)


@pytest.fixture
def url(receiver):
    with receiver.serve() as url:
        yield url


@pytest.fixture
def tcp_url(receiver):
    with receiver.serve_tcp() as url:
        yield url
