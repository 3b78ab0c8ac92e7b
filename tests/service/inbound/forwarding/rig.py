"""Forwarders alone on a store, and a partner that answers each text as it is told to."""

import json
import threading
import time
from dataclasses import dataclass

from pswsoap.model import IncomingSms
from pswsoap.store import inbox, views
from tests.store.rig import Store
from tests.support.relay import wait_until
from tests.support.stubs import Stub, http


@dataclass
class Try:
    text: str
    sender: str
    at: float
    beside: list
    """The senders of the pushes that were open when it came."""


class Webhook(Stub):
    """`answer` gets the text, and returns a whole reply, or None for a plain 200."""

    def __init__(self, answer=lambda text: None):
        self.answer = answer
        self.tries, self.taken = [], []
        self._open = []
        self._counting = threading.Lock()
        super().__init__("form", self._respond)

    @property
    def most_at_once(self):
        return 1 + max(len(each.beside) for each in self.tries)

    def takes(self, count):
        wait_until(lambda: len(self.taken) >= count)
        return self.taken

    def _respond(self, stub, sock, request):
        data = json.loads(request.body)["data"]
        with self._counting:
            self.tries.append(Try(data["text"], data["sender"], time.monotonic(), [*self._open]))
            self._open.append(data["sender"])
        try:
            if reply := self.answer(data["text"]):
                return reply
            self.taken.append(data["text"])
            return http()
        finally:
            with self._counting:
                self._open.remove(data["sender"])


class Inbox(Store):
    def fill(self, texts, people=None):
        """Store the texts in one commit. Each is from a new person, or `people` take turns."""
        start = len(self.events()) if people is None else 0
        senders = (4790000000 + (start + n) % (people or 10**6) for n in range(len(texts)))
        arrivals = [
            inbox.RoutedEvent(
                IncomingSms(sender=str(who), receiver="26112", text=text), "soap", "erp"
            )
            for who, text in zip(senders, texts, strict=True)
        ]
        self.write(inbox.store, arrivals, self.database.now(), self.policy)

    def states(self):
        return [stored.forwarding for stored in self.events()]

    def dead(self):
        return self.read(views.find_events, 10_000, dead=True)


def numbered(count, word=""):
    return [f"{word}{n}" for n in range(count)]
