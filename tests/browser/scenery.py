"""A made-up day of traffic, with one of everything that the console can show."""

import math
import random
import struct
import time
import zlib

import requests

from pswsoap.model import DeliveryReport, IncomingMms, IncomingSms, Part, Sms, archive
from tests.console.rig import PHONE, event_row, message_row

_TEXTS = [
    "Koden din er {}. Den gjelder i ti minutter.",
    "Pakken {} kan hentes på Torget fra kl. 14.",
    "Påminnelse: du har time i morgen kl. 09.30. Svar NEI for å avbestille (ref. {}).",
]


def stage(rig):
    """Fill the store, and return the address of each page by name."""
    _day_of_traffic(rig)
    rig.simulator.fail("soap", "unavailable", times=1)
    delivered = rig.deliver(Sms(PHONE, "Hei! Passer det i morgen kl. 10? Svar JA.", sender="26112"))
    rig.push(IncomingSms(sender=PHONE, receiver="26112", text="JA, det passer fint"))
    unknown = rig.lose_answer(Sms("4790000002", "Takk for gaven på 50 kr!", tariff=5000))
    parts = [Part("fjell.png", _picture()), Part("hilsen.txt", b"Hei")]
    mms = rig.push(
        IncomingMms(sender=PHONE, receiver="26112", subject="Fra hytta", data=archive.pack(parts))
    )
    rig.push(IncomingSms(sender="4790000004", receiver="26112", text="STOPP"))
    rig.dead_letter("Kan jeg flytte timen til torsdag?")
    rig.push(DeliveryReport(receiver="4790000002", reference="883721905", state="DELIVRD"))
    requests.post(rig.service.url + "/callbacks/xml", data=b"<MSGLST><MSG>", timeout=60)
    rig.deliver(Sms("4790000003", "Koden din er 4821."))
    (queued,) = rig.store_messages(message_row(time.time(), status="queued"))
    rig.operator.open("cancel", message=queued).press("Cancel")
    rig.settle()
    return {
        "overview": "?window=day",
        "week": "?window=week",
        "messages": "/messages",
        "usage": "/usage?since=",
        "bad-filter": "/messages?number=12x&since=yesterday",
        "no-match": "/messages?reference=nothing",
        "message": f"/messages/{delivered}",
        "unknown": f"/messages/{unknown}",
        "incoming": "/incoming",
        "opt-outs": "/opt-outs",
        "mms": f"/events/{mms.id}",
        "attention": "/attention",
        "audit": "/audit",
        "resend": f"/resend?message={unknown}",
        "handset": f"/handset?number={PHONE}",
        "not-found": "/nothing",
    }


def _day_of_traffic(rig):
    dice, now, rows = random.Random(1), time.time(), []
    for hours_ago in range(25):
        hour = (now / 3600 - hours_ago) % 24
        count = 25 + 330 * math.sin((hour - 1) * math.pi / 24) ** 4 + dice.randrange(50)
        weights = {"delivered": 97, "failed": 12 if hours_ago == 15 else 1.2}
        weights |= {"accepted": 25 / (1 + hours_ago) ** 2, "suppressed": 0.6}
        for status in dice.choices([*weights], [*weights.values()], k=int(count)):
            at = now - 3600 * (hours_ago + dice.random())
            text = dice.choice(_TEXTS).format(dice.randrange(1000, 9999))
            to, partner = (
                str(4790000010 + dice.randrange(900)),
                dice.choice(["erp", "shop", "bulk"]),
            )
            rows.append(message_row(at, text, to, partner, status))
    rig.store_messages(*rows)
    replies = (IncomingSms(sender=row["receiver"], receiver="26112", text="NEI") for row in rows)
    rig.store_events(
        *(
            event_row(row["created_at"] - 60, reply, "erp", forwarding="forwarded")
            for row, reply in list(zip(rows, replies, strict=True))[::40]
        )
    )


def _picture(width=360, height=220):
    def pixel(x, y):
        ridge = 70 + abs(x - 130) * 0.7 if x < 230 else 110 + abs(x - 275) * 0.65
        return (52, 78, 110) if y > ridge else (120 + y // 2, 170 + y // 4, 235)

    def chunk(kind, data):
        return struct.pack(f">I4s{len(data)}sI", len(data), kind, data, zlib.crc32(kind + data))

    lines = (bytes([0, *(c for x in range(width) for c in pixel(x, y))]) for y in range(height))
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(b"".join(lines)))
        + chunk(b"IEND", b"")
    )
