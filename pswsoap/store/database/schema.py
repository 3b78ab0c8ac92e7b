"""The tables. Times are seconds since the epoch, and payloads are `model.records` as JSON.

Work that is waiting has a time in a column that is otherwise NULL, under a partial index. So the
queues' indexes stay as small as the queues, however many messages are stored.

An index whose keys come in no order costs each new row a page of its own, anywhere in the history.
A message pays that for its receiver and the gateway's reference. Its reports pay it for nothing.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
    true,
)

from pswsoap.settings.policy import DEFAULT_ACCOUNT
from pswsoap.store.statuses import Status

metadata = MetaData()

_Id = BigInteger().with_variant(Integer(), "sqlite")


def _where_set(name: str, marker: str, *columns: str, unique: bool = False) -> Index:
    return _where(name, f"{marker} IS NOT NULL", *(columns or (marker,)), unique=unique)


def _where(name: str, condition: str, *columns: str, unique: bool = False) -> Index:
    only = text(condition)
    return Index(name, *columns, unique=unique, sqlite_where=only, postgresql_where=only)


def _needed(name: str, kind: Any = Text) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _account() -> Column[str]:
    return Column("account", Text, nullable=False, server_default=DEFAULT_ACCOUNT)


_IN_ORDER = "status IN ('queued', 'sending') AND deferred IS NULL"

messages = Table(
    "messages",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("reference"),  # ours, as given to the partner
    _needed("partner"),
    _needed("receiver"),
    _needed("payload"),
    _needed("status"),
    _needed("receipt", Boolean),  # the partner asked for reports
    _needed("created_at", Double),
    _needed("updated_at", Double),
    _needed("due_at", Double),  # when it was first due: later than `created_at` if deferred
    Column("send_at", Double),  # while queued: when it is next due
    Column("check_at", Double),  # when its time to live, its lease or the wait for a report ends
    Column("expires_at", Double),
    Column("claim", Text),  # names the attempt whose result is still owed
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("resends", Integer, nullable=False, server_default="0"),
    Column("transport", Text),
    Column("detail", Text),
    Column("gateway_reference", Text),
    Column("gateway_key", Text),  # the same in lower case, as reports are matched
    Column("list_id", _Id),
    Column("list_key", Text),  # a digest of receiver and text, whatever the list
    Column("priority", Integer, nullable=False, server_default="0"),
    # The real payload, while `payload` has the content blanked. Empty once it is erased.
    Column("secret", Text),
    Column("deferred", Boolean),  # it was submitted for a later time
    Column("admitted", Boolean, nullable=False, server_default=true()),  # false until it falls due
    Column("waits_for", Text),  # while it is blocked: the `blocking.Reason`
    Column("held_by", Text),  # while a rejection breaker blocks it: that breaker's trait
    Column("resent_at", Double),  # when it was last admitted, if on falling due or by a resend
    Column("withdrawn", Boolean),  # its own partner cancelled it
    Column("left_at", Double),  # when it last became `sending`
    # Attempts that the gateway may have taken under a reference that we never learnt.
    Column("doubts", Integer, nullable=False, server_default="0"),
    Column("conflicting", Boolean),  # one report says delivered, and another says not
    Column("ignores_opt_outs", Boolean),  # it confirms a STOP, or its list is a service notice
    Column("billed_to", Text),  # the partner that sent it, once it has been moved to another
    Column("client_reference", Text),  # the partner's own id. Its events have no copy of it
    _account(),  # whose queue it is in, and then which it left by
    Column("traceparent", Text),  # of the request that submitted it. Its events have no copy
    CheckConstraint(f"status IN ({', '.join(repr(s.value) for s in Status)})", "known_status"),
    CheckConstraint("(status = 'queued') = (send_at IS NOT NULL)", "queued_is_due"),
    Index("messages_by_reference", "reference", unique=True),
    Index("messages_by_time", "created_at"),
    Index("messages_by_receiver", "receiver", "created_at"),
    Index("messages_by_partner", "partner", "created_at"),
    Index("messages_by_status", "status", "created_at", "id", "partner"),
    _where_set(
        "messages_to_send",
        "send_at",
        *("partner", "admitted", "priority", "account", "send_at", "id", "due_at"),
    ),
    _where("messages_in_order", _IN_ORDER, "receiver", "partner", "priority", "id"),
    _where_set("messages_blocked", "waits_for", "waits_for", "id"),
    _where_set("messages_resent", "resent_at", "receiver", "resent_at"),
    _where_set("messages_held", "held_by", "held_by", "id"),
    _where_set("messages_to_check", "check_at"),
    _where_set("messages_by_gateway_key", "gateway_key"),
    _where_set(
        "messages_by_client_reference", "client_reference", "client_reference", "partner", "id"
    ),
    _where_set("messages_by_list", "list_id"),
    _where_set("messages_by_list_key", "list_key", "list_key", "list_id", unique=True),
    sqlite_autoincrement=True,
)

reservations = Table(
    "reservations",
    metadata,
    Column("token", Text, primary_key=True),  # names the batch
    _needed("message_ids"),  # JSON
    _needed("held_until", Double),
)

# Whom the gateway may report on for attempts that a restore has left this store unaware of.
lost_attempts = Table(
    "lost_attempts",
    metadata,
    Column("receiver", Text, primary_key=True),  # "*" for anyone
    Column("at", Double, primary_key=True),
)

history = Table(
    "history",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("message_id", _Id),
    _needed("at", Double),
    _needed("what"),  # an attempt's outcome, or the status that something else gave
    Column("detail", Text),
    Column("routes", Text),  # for an attempt: JSON of each route tried
    Index("history_by_message", "message_id"),
)

_UNTRIED = "push_at IS NOT NULL AND pushes = 0"
_IN_LINE = "forwarding = 'pending' AND pushes = 0 AND kind != 'report'"

events = Table(
    "events",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("uid"),  # the stable id that partners see
    _needed("kind"),
    _needed("source"),  # the interface that it came by, or "relay" for a report made here
    _needed("number"),  # the person's: who sent a message, or whom a report is about
    _needed("payload"),
    Column("original_key", Text),  # beside a repair: the request, in `originals`
    _needed("received_at", Double),
    Column("repeat_key", Text),
    Column("unmatched_key", Text),  # a report's reference, until its message is known
    Column("message_reference", Text),  # the message that it reports on, or replies to
    Column("partner", Text),
    Column("forwarding", Text),
    Column("push_at", Double),  # while pending: when it is next due
    Column("pending_since", Double),  # with no `forwarding`, it marks an unassigned event
    Column("pushes", Integer, nullable=False, server_default="0"),
    Column("pushed_at", Double),
    Column("push_error", Text),
    Column("dead_at", Double),
    _account(),  # which it came by
    # A report whose message is stored, and has its `number` as the receiver. It is found by that.
    Column("has_message", Boolean),
    CheckConstraint(
        "(coalesce(forwarding, '') = 'pending') = (push_at IS NOT NULL)", "pending_is_due"
    ),
    CheckConstraint("(coalesce(forwarding, '') = 'dead') = (dead_at IS NOT NULL)", "dead_is_dated"),
    Index("events_by_time", "received_at"),
    _where("events_by_number", "has_message IS NULL", "number"),
    _where_set("events_by_repeat_key", "repeat_key", unique=True),
    _where_set("events_unmatched", "unmatched_key"),
    _where_set("events_by_message", "message_reference"),
    _where_set("events_by_original", "original_key"),
    _where_set("events_to_push", "push_at", "partner", "push_at", "id", "pending_since"),
    _where("events_untried", _UNTRIED, "partner", "id"),
    _where("events_untried_reports", f"{_UNTRIED} AND kind = 'report'", "partner", "id"),
    _where("events_in_line", _IN_LINE, "partner", "number", "id"),
    _where("events_to_retry", "push_at IS NOT NULL AND pushes > 0", "partner", "push_at", "id"),
    _where("events_undecided", "forwarding IS NULL AND pending_since IS NOT NULL", "partner", "id"),
    _where_set("events_dead", "dead_at", "partner", "dead_at"),
    _where_set("events_dead_by_id", "dead_at", "id"),
    _where_set("events_unmatched_by_id", "unmatched_key", "id"),
    _where("events_incoming", "kind != 'report'", "received_at", "id", "partner", "kind"),
    sqlite_autoincrement=True,
)

outlets = Table(
    "outlets",
    metadata,
    Column("partner", Text, primary_key=True),
    Column("holder", Text),  # the process that has the lease on pushing to this partner
    Column("held_until", Double),
    Column("halted_for", Text),  # a digest of the URLs that have asked for no pushes
    Column("halt_reason", Text),
    Column("halted_until", Double),  # NULL after a 410, which only an operator ends
)

# One request can bring a thousand events, which share its bytes.
originals = Table(
    "originals", metadata, Column("key", Text, primary_key=True), _needed("body", LargeBinary)
)

unreadable = Table(
    "unreadable",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    _needed("received_at", Double),
    _needed("content_type"),
    _needed("reason"),
    _needed("size", Integer),  # of the whole body, of which only the start may be kept
    _needed("body", LargeBinary),
    sqlite_autoincrement=True,
)

idempotency = Table(
    "idempotency",
    metadata,
    Column("partner", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    _needed("digest"),
    _needed("verdicts"),
    _needed("created_at", Double),
    Column("expires_at", Double),
    Index("idempotency_by_expiry", "expires_at"),
)

nonces = Table(
    "nonces",
    metadata,
    Column("digest", Text, primary_key=True),
    _needed("used_at", Double),
    Index("nonces_by_time", "used_at"),
)

opt_outs = Table(
    "opt_outs",
    metadata,
    Column("partner", Text, primary_key=True),
    Column("number_digest", Text, primary_key=True),  # so that it can outlive `forget`
    _needed("reason"),
    _needed("at", Double),
    Column("number", Text),  # NULL after `forget`, and in what an older pswsoap entered
    Column("actor", Text),  # the operator, if it was one
    Column("stamp", Double),  # when it was last asked for, by the gateway's stamp if there was one
    Column("lists_only", Boolean),  # its partner did not have `opt_out` at the time
    Column("moved_to", Text),  # the partner that has been given a copy
    Index("opt_outs_by_person", "number_digest"),
    Index("opt_outs_by_time", "at"),
)

# The latest lifting of an opt-out, which an earlier STOP that arrives late must not undo.
opt_ins = Table(
    "opt_ins",
    metadata,
    Column("number_digest", Text, primary_key=True),
    Column("partner", Text, primary_key=True),
    _needed("reason"),
    _needed("at", Double),
    Column("actor", Text),
    Column("stamp", Double),
)

# The events from an older pswsoap that have yet to be searched for STOPs. One row, or none.
unheeded = Table("unheeded", metadata, _needed("first_id", _Id), _needed("last_id", _Id))

dialogues = Table(
    "dialogues",
    metadata,
    Column("person", Text, primary_key=True),
    Column("sub_number", Text, primary_key=True),
    _needed("partner"),
    Column("message_reference", Text, primary_key=True),
    _needed("at", Double),
    Column("answered_at", Double),
    Index("dialogues_by_time", "at"),
)

paces = Table(
    "paces",
    metadata,
    Column("name", Text, primary_key=True),
    _needed("empty_at", Double),  # a token bucket, as the time at which it last held nothing
)

pauses = Table(
    "pauses",
    metadata,
    Column("flow", Text, primary_key=True),
    Column("partner", Text, primary_key=True),  # "*" for all
    Column("list_id", _Id, primary_key=True),  # 0 for all
    _needed("since", Double),
    _needed("actor"),
    Column("reason", Text),
)

refusals = Table(
    "refusals",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("at", Double),
    Column("partner", Text),  # NULL if the caller is not known
    _needed("kind"),
    _needed("interface"),
    Column("address", Text),
    Column("receiver", Text),
    _needed("reason"),
    _needed("times", Integer),  # refusals that are alike, and close in time, share a row
    Index("refusals_by_partner", "partner", "kind", "id"),
    sqlite_autoincrement=True,
)

streaks = Table(
    "streaks",
    metadata,
    Column("trait", Text, primary_key=True),
    _needed("shared"),  # JSON of the traits that all its messages have
    _needed("reason"),
    _needed("length", Integer),
    _needed("bearable", Integer),
    _needed("trials", Integer),
    _needed("since", Double),
    _needed("tried_at", Double),
)

# The accounts that are down. Messages that have another account go by that.
outages = Table(
    "outages",
    metadata,
    Column("account", Text, primary_key=True),
    _needed("since", Double),
    _needed("reason"),
)

totals = Table(
    "totals",
    metadata,
    Column("partner", Text, primary_key=True),
    Column("day", Text, primary_key=True),
    Column("name", Text, primary_key=True),  # of the rule that counts it
    _needed("amount", BigInteger),
)

# What messages came to, once nothing could change that. It outlives them.
usage = Table(
    "usage",
    metadata,
    Column("hour", Integer, primary_key=True),  # since the epoch
    Column("partner", Text, primary_key=True),
    Column("country", Text, primary_key=True),
    Column("sender", Text, primary_key=True),
    Column("account", Text, primary_key=True),
    _needed("messages", BigInteger),
    _needed("parts", BigInteger),
    _needed("tariff", BigInteger),
    _needed("delivered", BigInteger),
    _needed("delivered_tariff", BigInteger),
    _needed("failed", BigInteger),
    _needed("unknown", BigInteger),
)

# The messages that have been measured for `usage`, and whose status may yet change.
usage_open = Table(
    "usage_open",
    metadata,
    Column("message_id", _Id, primary_key=True, autoincrement=False),
    _needed("country"),
    _needed("sender"),
    _needed("parts", Integer),
    _needed("tariff", Integer),
    Column("hour", Integer),  # when it was sent, once only a late report can change it
    Index("usage_open_by_hour", "hour", "message_id"),
)

# The last message that has been measured. One row, or none.
usage_mark = Table("usage_mark", metadata, _needed("last_id", _Id))

# Whom `forget` has erased, so that a restore can do it again.
erasures = Table(
    "erasures", metadata, Column("number_digest", Text, primary_key=True), _needed("at", Double)
)

pulses = Table("pulses", metadata, Column("name", Text, primary_key=True), _needed("at", Double))

lists = Table(
    "lists",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("fingerprint"),
    _needed("run", Integer),
    _needed("name"),
    _needed("total", Integer),
    _needed("enqueued", Integer),
    _needed("since_id", _Id),  # what lists before this id have sent may be sent again
    Column("ended", Text),  # "finished" or "withdrawn"
    _needed("created_at", Double),
    Index("lists_by_fingerprint", "fingerprint", "run", unique=True),
    sqlite_autoincrement=True,
)

# The terms on which a list's rows, in `upload_rows`, are staged for the feeder.
uploads = Table(
    "uploads",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("ticket"),  # an idempotency key: one approval makes one list
    _needed("partner"),
    _needed("actor"),
    _needed("start_at", Double),
    _needed("ignores_opt_outs", Boolean),
    _needed("created_at", Double),
    Column("list_id", _Id),  # NULL until all its rows are written
    Column("closed_at", Double),  # when its list had ended, and had nothing more in flight
    Column("by_command", Boolean),  # only the command feeds it, so that it stops with the command
    Column("template", Text),  # NULL if it is secret, or the texts came from a column
    Column("sender", Text),
    Column("plain_punctuation", Boolean),
    Index("uploads_by_list", "list_id", unique=True),
    sqlite_autoincrement=True,
)

upload_rows = Table(
    "upload_rows",
    metadata,
    Column("upload_id", _Id, primary_key=True),
    Column("number_in_file", Integer, primary_key=True),
    Column("position", Integer),  # among those to send; NULL for a bad or repeated row
    Column("receiver", Text),
    Column("text", Text),  # blanked, if it is secret
    Column("parts", Integer),
    Column("error", Text),
    Column("list_key", Text),
    Column("payload", Text),  # only while it waits to be queued
    Column("spared", Boolean),  # it was left out, though the person had not been sent its text
    Index("upload_rows_in_order", "upload_id", "position"),
    Index("upload_rows_by_receiver", "receiver"),
)

actions = Table(
    "actions",
    metadata,
    Column("id", _Id, primary_key=True),
    _needed("at", Double),
    _needed("actor"),
    _needed("action"),
    _needed("target"),  # for people to read; nothing is parsed from it
    Column("partner", Text),  # NULL if it concerns several, or none
    Column("changed", Integer),  # how many things it really changed
    Column("reason", Text),  # in the actor's words
    Column("message_reference", Text),  # if it was on one message
    Column("event_id", _Id),  # if it was on one event
    Column("key", Text),  # the same for each repeat of one request
    Index("actions_by_target", "target"),
    _where_set("actions_by_partner", "partner", "partner", "id"),
    _where_set("actions_by_key", "key", unique=True),
)

# Each time that an operator has had an event forwarded again.
replays = Table(
    "replays",
    metadata,
    Column("event_id", _Id, primary_key=True, autoincrement=False),
    Column("ordinal", Integer, primary_key=True),  # from 1, for each event
    _needed("at", Double),
    _needed("actor"),
)

marks = Table("marks", metadata, Column("name", Text, primary_key=True))
