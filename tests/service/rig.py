"""A service in this process, with a look into its store."""

from prometheus_client.parser import text_string_to_metric_families

from pswsoap.console import Console
from pswsoap.service.service import Service
from pswsoap.settings import Settings, loading
from pswsoap.store import views
from tests.support.relay import Caller, wait_until


class Relay(Caller):
    def __init__(self, sections):
        self.sections = sections
        self.service = Service(loading.build(Settings, sections), Console)
        self.url, self.close = self.service.url, self.service.close
        self.read, self.write = self.service.database.read, self.service.database.write

    def message(self, reference):
        return self.read(views.message, reference)

    def reaches(self, reference, status):
        wait_until(lambda: self.message(reference).status == status)
        return self.message(reference)

    def outbox(self, **search):
        return self.read(views.find_messages, views.Search(**search), 10_000, newest_first=False)

    def inbox(self, **filters):
        return self.read(views.find_events, 10_000, newest_first=False, **filters)

    def forwarded(self):
        """Wait until nothing is on its way to a partner."""
        wait_until(lambda: all(stored.forwarding != "pending" for stored in self.inbox()))

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series that have these labels, or None if there is none."""
        named = [sample for sample in self.samples() if sample.name == f"pswsoap_{name}"]
        values = [sample.value for sample in named if labels.items() <= sample.labels.items()]
        return sum(values) if values else None


def texts(simulator):
    return [accepted.text for accepted in simulator.accepted]


def reports(partner, count):
    return [(fields["REF"], fields["STATE"]) for fields in partner.taken(count)]
