"""A large store of either kind, filled by the database itself."""

from sqlalchemy import text

from pswsoap.store.database import Database

_NUMBERS = """
WITH RECURSIVE n(i) AS (SELECT CAST(1 AS BIGINT) UNION ALL SELECT i + 1 FROM n WHERE i < :count),
made AS (
    SELECT i, :now - (:count - i) * :apart AS at, CAST(4790000000 + i % 999983 AS TEXT) AS number,
           CASE i % 3 WHEN 0 THEN 'shop' ELSE 'erp' END AS partner, i % :stuck AS lot FROM n)
"""
_MESSAGES = """
INSERT INTO messages (reference, partner, receiver, payload, status, receipt, created_at,
                      updated_at, due_at, send_at, gateway_reference, gateway_key,
                      client_reference)
SELECT 'ours-' || i, partner, number, '{"kind":"sms","text":"Hei","to":"' || number || '"}',
       CASE lot WHEN 1 THEN 'queued' WHEN 2 THEN 'unknown' WHEN 3 THEN 'failed'
                ELSE 'delivered' END,
       true, at, at, at, CASE lot WHEN 1 THEN :now + 86400 END, 'theirs-' || i, 'theirs-' || i,
       'order-' || (i / 4)
FROM made
"""
_HISTORY = """
INSERT INTO history (message_id, at, what) SELECT i, at, 'accepted' FROM made
"""
_EVENTS = """
INSERT INTO events (uid, kind, source, number, payload, received_at, partner, message_reference,
                    unmatched_key, forwarding, dead_at, push_at, pending_since)
SELECT 'event-' || i, CASE lot WHEN 1 THEN 'sms' ELSE 'report' END, 'soap', number,
       CASE lot WHEN 1 THEN '{"kind":"sms","text":"JA","sender":"' || number || '"}'
                ELSE '{"kind":"report","state":"DELIVRD","receiver":"' || number || '"}' END,
       at, partner, CASE WHEN lot > 2 THEN 'ours-' || i END, CASE lot WHEN 2 THEN 'stray-' || i END,
       CASE lot WHEN 3 THEN 'dead' WHEN 4 THEN 'pending' END, CASE lot WHEN 3 THEN at END,
       CASE lot WHEN 4 THEN :now + 86400 END, CASE lot WHEN 4 THEN at END
FROM made
"""
_ACTIONS = """
INSERT INTO actions (at, actor, action, target) SELECT at, 'admin', 'replay', CAST(i AS TEXT)
FROM made
"""


def fill(url, count, now, apart, stuck, *, with_statistics=True):
    """`count` messages and events, `apart` seconds apart. One in `stuck` is stuck in each way."""
    values = {"count": count, "now": now, "apart": float(apart), "stuck": stuck}

    def insert(connection):
        for statement in (_MESSAGES, _HISTORY, _EVENTS, _ACTIONS):
            connection.execute(text(_NUMBERS + statement), values)
        if with_statistics and connection.dialect.name == "postgresql":
            connection.execute(text("ANALYZE"))

    with Database(url) as database:
        database.write(insert)


def pages(count, now, apart):
    """An address for every page that reads the store, and for each way to combine its filters."""
    middle = f"{now - count // 2 * apart!r}_{count // 2}"
    times = "since=2020-01-01&until=2090-01-01"
    number = f"number={4790000000 + 1001}"
    searches = ["", number, "reference=THEIRS-7", "partner=erp", "partner=gone", times]
    searches += [f"reference=ours-7&{times}&partner=erp", f"{number}&partner=erp&{times}"]
    searches += ["client_reference=order-7", f"client_reference=order-7&{times}&partner=erp"]
    searches += [f"before={middle}", f"after={middle}", "until=2020-01-01"]
    statuses = ["status=delivered", "status=expired", f"status=failed&partner=shop&{times}"]
    statuses += [f"status=delivered&{number}", f"status=delivered&before={middle}"]
    return [
        *(f"?window={each}" for each in ("hour", "day", "week")),
        *(f"messages?{each}" for each in searches + statuses),
        *(f"incoming?{each}" for each in [*searches, "kind=mms"]),
        *("messages?reference=stray-2", "messages/ours-7", "events/3", "resend?message=ours-2"),
        *("attention", "audit", f"audit?before={count // 2}"),
        *(f"attention/{each}" for each in ("unknown", "dead", "unmatched", "actions")),
        *(f"attention/{each}?before={count // 2}" for each in ("dead", "unmatched", "actions")),
    ]
