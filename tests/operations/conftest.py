import shutil
import time

import pytest

from pswsoap import IncomingSms
from pswsoap.settings import Policy
from pswsoap.store import pauses
from pswsoap.store.database import Database, schema
from pswsoap.store.outbox import opt_outs
from tests.console.rig import PHONE, USERS, Rig, event_row, message_row
from tests.support import commands, stores

NOW = time.time()
OTHER = "4790000002"
POLLING = {"password": "x", "opt_out": True, "deliver": {"protocol": "poll"}}
# With no account and no pushes, the service leaves the store as the operator has left it.
SECTIONS = {
    "gateway": {"region": "NO", "sender": "Acme"},
    "partners": {"erp": POLLING, "crm": POLLING},
    "console": USERS,
}


def fill(url):
    """Give a store some of everything that an operator can act on."""
    kinds = [("erp", "queued"), ("erp", "queued"), ("crm", "queued"), ("old", "queued")]
    kinds += [("erp", "unknown"), ("erp", "rejected"), ("crm", "rejected"), ("erp", "failed")]
    messages = [
        message_row(NOW - 100 + index, partner=partner, status=status)
        | {"reference": f"m{index + 1}", "send_at": NOW + 9999 if status == "queued" else None}
        for index, (partner, status) in enumerate(kinds)
    ]
    reply = IncomingSms(sender=PHONE, receiver="26112", text="JA")
    dead = {"forwarding": "dead", "dead_at": NOW}
    events = [event_row(NOW, reply, partner, **dead) for partner in ("erp", "erp", "crm")]
    events.append(event_row(NOW, reply, "erp", forwarding="forwarded"))
    with Database(url) as database:
        database.write(lambda it: it.execute(schema.messages.insert(), messages))
        database.write(lambda it: it.execute(schema.events.insert(), events))
        database.write(pauses.pause, pauses.Scope(partner="crm"), "Kari", NOW, "first")
        database.write(
            opt_outs.opt_out, "erp", [OTHER], opt_outs.Origin("STOP", NOW), NOW, Policy()
        )


@pytest.fixture
def rig(store_url):
    """A service on a filled store, which the commands use too."""
    fill(store_url)
    commands.write_config(store={"url": store_url}, **SECTIONS)
    with Rig(store_url, **SECTIONS) as running:
        yield running


@pytest.fixture
def twin_stores():
    """The URLs of two filled stores that are just alike."""
    first = stores.new_sqlite("first.db")
    fill(first)
    shutil.copy("first.db", "second.db")
    return first, first.replace("first.db", "second.db")
