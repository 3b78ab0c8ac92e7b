"""A SQLite store as after months of use: messages, each with its attempt and its report."""

import sqlite3
import time
from contextlib import closing

from pswsoap.store.database import Database

_MESSAGES = """
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :count),
made AS MATERIALIZED (
    SELECT :now - (:count - i + 1) * 5 AS at, lower(hex(randomblob(16))) AS key,
           CAST(4740000000 + abs(random()) % 60000000 AS TEXT) AS number, i FROM n)
INSERT INTO messages (reference, partner, receiver, payload, status, receipt, created_at,
                      updated_at, due_at, attempts, transport, gateway_reference, gateway_key)
SELECT printf('%08x-%04x-7000-8000-%s', CAST(at * 1000 AS INT) >> 16,
              CAST(at * 1000 AS INT) & 65535, substr(key, 1, 12)),
       iif(i % 3, 'erp', 'shop'), number,
       json_object('to', number, 'text', 'Hei! Koden din er ' || i || '. Hilsen Blåbær AS',
                   'kind', 'sms'),
       iif(i % 50, 'delivered', 'failed'), 1, at, at, at, 1, 'soap', key, key
FROM made
"""
_HISTORY = """
INSERT INTO history (message_id, at, what, detail, routes)
SELECT id, created_at, 'accepted', 'OK',
       '[{"transport":"soap","url":"http://127.0.0.1/","outcome":"accepted","detail":"OK"}]'
FROM messages
"""
_REPORTS = """
INSERT INTO events (uid, kind, source, number, payload, received_at, repeat_key,
                    message_reference, partner)
SELECT reference, 'report', 'soap', receiver,
       json_object('receiver', receiver, 'reference', gateway_key, 'kind', 'report',
                   'state', iif(status = 'failed', 'UNDELIV', 'DELIVRD')),
       created_at, gateway_key || '00000000', reference, partner
FROM messages
"""


def filled_store(path, count):
    url = f"sqlite:///{path}"
    Database(url).close()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA cache_size=-1000000")
        with connection:
            connection.execute(_MESSAGES, {"count": count, "now": time.time()})
            connection.execute(_HISTORY)
            connection.execute(_REPORTS)
    return url
