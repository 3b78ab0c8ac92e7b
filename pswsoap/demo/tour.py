"""What the demo does: a partner, the real service and the simulator, all on loopback."""

import base64
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from pswsoap import contracts
from pswsoap.client import Client
from pswsoap.demo import sandbox
from pswsoap.endpoints.receiver import Receiver
from pswsoap.model import DeliveryReport, Event, IncomingSms, Message, Mms, Part, Sms, WapPush
from pswsoap.model.messages import with_options
from pswsoap.service.service import Service
from pswsoap.settings import PartnerSettings, ServerSettings, Settings, StoreSettings
from pswsoap.store import views
from pswsoap.store.rows import StoredEvent, StoredMessage
from pswsoap.testing import Fault, Simulator, wait_until

_PHONE = "4790000001"
_SHORT_CODE = "26112"
_REPLY = "Takk! Blåbær er best 👍"
_PIXEL = base64.b64decode("R0lGODlhAQABAIAAAP8AAAAAACwAAAAAAQABAAACAkQBADs=")

Stored = tuple[list[StoredMessage], list[StoredEvent]]


class Missing(Exception):
    """Something that should have happened did not."""


def run() -> Stored:
    """Play the tour, and return what the store holds at its end."""
    heard: list[Event] = []
    partner = Receiver(on_sms=heard.append, on_report=heard.append)
    with (
        tempfile.TemporaryDirectory(prefix="pswsoap-") as folder,
        partner.serve() as partner_url,
        sandbox.running(_settings(Path(folder), partner_url)) as (service, simulator),
    ):
        route = {"transport": "soap", "url": service.url + contracts.SMS.url_path}
        print(f"partner {partner_url}  <->  pswsoap {service.url}  <->  simulated gateway\n")
        with Client("erp", "demo", routes=[route], sender=_SHORT_CODE) as client:
            _Tour(client, simulator, heard).play()
        return _stored(service)


def _settings(folder: Path, partner_url: str) -> Settings:
    partner = {"password": "demo", "receives": [_SHORT_CODE], "deliver": {"url": partner_url}}
    # Constructed, not loaded, so that no setting in the environment can reach the demo.
    return Settings.model_construct(
        server=ServerSettings(listen="127.0.0.1:0"),
        store=StoreSettings.model_validate({"url": f"sqlite:///{folder / 'demo.db'}"}),
        partners={"erp": PartnerSettings.model_validate(partner)},
    )


class _Tour:
    def __init__(self, client: Client, simulator: Simulator, heard: list[Event]) -> None:
        self._client = client
        self._simulator = simulator
        self._heard = heard

    def play(self) -> None:
        print("1. A partner submits by SOAP, and gets reports under our references.")
        picture = [Part("berry.gif", _PIXEL)]
        first = [
            Sms(_PHONE, "Blåbærsyltetøy på lørdag?"),
            Sms(_PHONE, "Koden din er 4821 😀"),
            WapPush(_PHONE, "https://example.com/kvittering", "Kvittering"),
            Mms.from_files(_PHONE, picture, text="Et bær", subject="Dagens bilde"),
        ]
        self._relay(first, expected="soap")
        print("2. The handset answers, and the reply reaches the partner.")
        self._simulator.reply(_PHONE, _REPLY)
        reply = IncomingSms(sender=_PHONE, receiver=_SHORT_CODE, text=_REPLY)
        _expect(lambda: reply in self._heard, "the reply did not reach the partner")
        print(f"   {_REPLY}")
        print("3. The gateway's SOAP interface goes down, and the next message goes by XML.")
        self._simulator.fail("soap", Fault.REFUSE)
        self._relay([Sms(_PHONE, "SOAP er nede, men meldingen kom fram.")], expected="xml")
        if len(self._simulator.accepted) != len(first) + 1:
            raise Missing("the gateway accepted a message twice")

    def _relay(self, messages: Sequence[Message], expected: str) -> None:
        for message, result in zip(messages, self._client.send_many(messages), strict=True):
            if not result.accepted:
                raise Missing(f"{message.summary!r} was {result.outcome}: {result.detail}")
            self._follow(message, result.reference, expected)

    def _follow(self, message: Message, reference: str | None, expected: str) -> None:
        def reported() -> bool:
            reports = (event for event in self._heard if isinstance(event, DeliveryReport))
            return any(each.reference == reference and each.delivered for each in reports)

        _expect(reported, f"no report came for {message.summary!r}")
        sent = with_options(message, sender=_SHORT_CODE)
        routes = [
            each.transport for each in self._simulator.handset(_PHONE) if each.message == sent
        ]
        if routes != [expected]:
            raise Missing(f"{message.summary!r} should be on the handset once, by {expected}")
        print(f"   delivered by {expected:4}  {message.kind:8}  {message.summary}")


def _expect(condition: Callable[[], bool], otherwise: str) -> None:
    try:
        wait_until(condition, timeout=30)
    except TimeoutError:
        raise Missing(otherwise) from None


def _stored(service: Service) -> Stored:
    def events() -> list[StoredEvent]:
        return service.database.read(views.find_events, 100, newest_first=False)

    _expect(lambda: all(e.forwarding == "forwarded" for e in events()), "an event is not forwarded")
    messages = service.database.read(views.find_messages, views.Filter(), 100, newest_first=False)
    if any(stored.status != "delivered" for stored in messages):
        raise Missing("a message is not stored as delivered")
    return messages, events()
