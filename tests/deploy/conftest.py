import pytest

from tests.deploy.queries import Series
from tests.service.conftest import crm, erp, stack, start  # noqa: F401


@pytest.fixture
def scraped(start, simulator):  # noqa: F811
    """What Prometheus holds after one scrape of an idle service that has every feature on."""
    relay = start(gateway={"poll": {"url": simulator.poll_url()}}, erp={"daily_parts": 100})
    return Series(relay.samples())
