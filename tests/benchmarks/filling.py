"""A store as after long use, written by SQL: a message every five seconds, up to now.

Each has its attempt and its forwarded report, and has been counted for the usage. One in fifty
failed, and one in fifty got a reply. Receivers and the gateway's references are random. The rows
go through the store's own indexes in the order of their times, as the service would write them.
"""

import time

from sqlalchemy import create_engine, make_url, text

from pswsoap.store.database import Database

SECONDS_APART = 5
_AT_A_TIME = 50_000

_SQLITE = {
    "each": "WITH RECURSIVE n(i) AS (SELECT :first UNION ALL SELECT i + 1 FROM n WHERE i < :last)",
    "digits": "lower(hex(randomblob(16)))",
    "person": "abs(random()) % 60000000",
    "clock": "printf('%012x', CAST(at * 1000 AS BIGINT))",
    "hour": "CAST(left_at / 3600 AS INT)",
}
_POSTGRES = {
    "each": "WITH n(i) AS (SELECT generate_series(CAST(:first AS BIGINT), :last))",
    "digits": "md5(CAST(random() AS TEXT))",
    "person": "CAST(random() * 60000000 AS INT)",
    "clock": "lpad(to_hex(CAST(at * 1000 AS BIGINT)), 12, '0')",
    "hour": "CAST(floor(left_at / 3600) AS INT)",
}
_HASTE = {
    "sqlite": ("PRAGMA journal_mode=OFF", "PRAGMA synchronous=OFF", "PRAGMA cache_size=-1000000"),
    "postgresql": ("SET synchronous_commit = off",),
}

_MESSAGES = """
{each}, made AS MATERIALIZED (
    SELECT i, :start + i * :apart AS at, {digits} AS key,
           CAST(4740000000 + {person} AS TEXT) AS number FROM n)
INSERT INTO messages (reference, partner, receiver, payload, status, receipt, created_at, left_at,
                      updated_at, due_at, attempts, transport, gateway_reference, gateway_key)
SELECT substr({clock}, 1, 8) || '-' || substr({clock}, 9) || '-7000-8000-' || substr(key, 1, 12),
       CASE i % 3 WHEN 0 THEN 'shop' ELSE 'erp' END, number,
       '{{"to":"' || number || '","text":"Hei! Koden din er ' || i
           || '. Den gjelder i fem minutter. Hilsen Blåbær AS","sender":"Acme","kind":"sms"}}',
       CASE i % 50 WHEN 0 THEN 'failed' ELSE 'delivered' END, true, at, at, at, at, 1, 'soap',
       key, key
FROM made
"""
_THESE = "FROM messages WHERE id BETWEEN :first AND :last"
_HISTORY = f"""
INSERT INTO history (message_id, at, what, detail, routes)
SELECT id, created_at, 'accepted', 'OK',
       '[{{{{"transport":"soap","url":"http://127.0.0.1/","outcome":"accepted","detail":"OK"}}}}]'
{_THESE}
"""
_EVENTS = f"""
INSERT INTO events (uid, kind, source, number, payload, received_at, repeat_key,
                    message_reference, partner, forwarding, pushes, pushed_at, has_message)
SELECT reference, 'report', 'soap', receiver,
       '{{{{"receiver":"' || receiver || '","reference":"' || gateway_key || '","state":"'
           || CASE status WHEN 'failed' THEN 'UNDELIV' ELSE 'DELIVRD' END
           || '","kind":"report"}}}}',
       created_at, reference || {{digits}} || '00000000', reference, partner,
       'forwarded', 1, created_at, true
{_THESE}
UNION ALL
SELECT reference || '-reply', 'sms', 'soap', receiver,
       '{{{{"sender":"' || receiver || '","receiver":"26112","text":"Takk","kind":"sms"}}}}',
       created_at, {{digits}} || '00000000', NULL, partner, 'forwarded', 1, created_at, NULL
{_THESE} AND id % 50 = 25
ORDER BY 6
"""
_OPEN = f"""
INSERT INTO usage_open (message_id, country, sender, parts, tariff, hour)
SELECT id, 'NO', 'Acme', 1, 0, {{hour}} {_THESE} AND status || '' = 'failed'
"""
_SUMS = f"""
INSERT INTO usage
       (hour, partner, country, sender, account, messages, parts, tariff, delivered,
        delivered_tariff, failed, unknown)
SELECT {{hour}}, partner, 'NO', 'Acme', 'gateway', count(*), count(*), 0, count(*), 0, 0, 0
{_THESE} AND status || '' = 'delivered' GROUP BY 1, 2
ON CONFLICT (hour, partner, country, sender, account) DO UPDATE
SET messages = usage.messages + excluded.messages, parts = usage.parts + excluded.parts,
    delivered = usage.delivered + excluded.delivered
"""


def fill(url, count):
    """Create the store at `url`, with `count` messages. Nothing is flushed meanwhile."""
    Database(url).close()
    address = make_url(url)
    backend = address.get_backend_name()
    words = _SQLITE if backend == "sqlite" else _POSTGRES
    engine = create_engine(address if words is _SQLITE else address.set("postgresql+psycopg"))
    times = {"start": time.time() - (count + 1) * SECONDS_APART, "apart": SECONDS_APART}
    with engine.connect() as connection:
        for setting in _HASTE[backend]:
            connection.execute(text(setting))
        for done in range(0, count, _AT_A_TIME):
            span = {"first": done + 1, "last": min(done + _AT_A_TIME, count)}
            for statement in (_MESSAGES, _HISTORY, _EVENTS, _OPEN, _SUMS):
                connection.execute(text(statement.format(**words)), span | times)
            connection.commit()
        connection.execute(text("INSERT INTO usage_mark VALUES (:count)"), {"count": count})
        connection.commit()
        if words is _POSTGRES:  # as autovacuum would have done by now
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.execute(text("VACUUM ANALYZE"))
    engine.dispose()
    return url
