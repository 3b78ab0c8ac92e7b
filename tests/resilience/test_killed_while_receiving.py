import itertools
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
import suds.client

from pswsoap import contracts
from tests.support.commands import look
from tests.support.relay import ANNA, wait_until

pytestmark = pytest.mark.slow


def test_every_acknowledged_callback_reaches_the_partner(cluster, partner):
    numbers, acknowledged = itertools.count(), []

    def call_until_it_dies(node):
        try:
            for text in map(str, numbers):
                if node.text(text) == 200:
                    acknowledged.append(text)
        except requests.RequestException:
            return

    for answering in (threading.Event.clear, threading.Event.set):
        answering(partner.answering)
        cluster.start()
        goal = len(acknowledged) + 60
        with ThreadPoolExecutor(4) as pool:
            try:
                callers = [pool.submit(call_until_it_dies, cluster.node(n)) for n in range(4)]
                wait_until(lambda goal=goal: len(acknowledged) >= goal and partner.pushes)
            finally:
                cluster.kill()
        assert [caller.result() for caller in callers] == [None] * 4
    cluster.start()
    wait_until(lambda: set(acknowledged) <= {fields["TXT"] for fields in partner.taken()})

    ids = defaultdict(set)
    for push in list(partner.pushes):
        ids[push.fields["TXT"]].add(push.id)
    assert {len(each) for each in ids.values()} == {1}


def test_what_a_killed_forwarder_was_pushing_is_pushed_by_the_next(cluster, partner):
    del cluster.nodes[1:]
    partner.answering.clear()
    cluster.start()
    node, texts = cluster.node(0), [str(number) for number in range(10)]
    assert {node.text(text) for text in texts} == {200}
    wait_until(lambda: partner.pushes)
    node.kill_child("listener")
    node.kill_child("forwarder")
    partner.answering.set()
    wait_until(lambda: {row["forwarding"] for row in look("inbox")} == {"forwarded"})
    assert sorted(fields["TXT"] for fields in partner.taken()) == texts


def test_what_a_client_of_the_wsdl_alone_delivers_is_there_after_a_kill(cluster):
    del cluster.nodes[1:]
    cluster.start()
    address = cluster.node(0).url + "/SOAP/Receive.asmx"
    client = suds.client.Client(contracts.RECEIVE.file.as_uri(), location=address, cache=None)
    person = {"ReceiverNumber": "2200", "SenderNumber": ANNA}
    answers = [
        client.service.ReceiveSMSMessage({**person, "Text": "Blåbær"}),
        client.service.ReceiveMMSMessage({**person, "Subject": "Bilde", "Data": "UEsFBg=="}),
        client.service.ReceiveDeliveryReport(
            {"State": "DELIVRD", "ReceiverNumber": ANNA, "Reference": "17"}
        ),
    ]
    assert [answer.Code for answer in answers] == [200] * 3
    cluster.kill()
    cluster.start()
    assert sorted((row["kind"], row["text"], row["state"]) for row in look("inbox")) == [
        ("mms", "Bilde", None),
        ("report", None, "DELIVRD"),
        ("sms", "Blåbær", None),
    ]
