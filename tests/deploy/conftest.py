import pytest

from tests.deploy.queries import Series
from tests.support.commands import gateway_section


@pytest.fixture
def scraped(start, simulator):
    """What Prometheus holds after one scrape of an idle service that has every feature on."""
    relay = start(
        gateway={"poll": {"url": simulator.poll_url()}},
        accounts={"reserve": gateway_section(simulator)},
        erp={"daily_parts": 100},
    )
    return Series(relay.samples())
