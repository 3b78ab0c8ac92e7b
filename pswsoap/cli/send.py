"""`pswsoap send`."""

import dataclasses
import sys
from contextlib import suppress
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from pswsoap.cli import common
from pswsoap.cli.common import AsJson, Config, Exit, complain, emit, stop_signal
from pswsoap.errors import InvalidMessage

if TYPE_CHECKING:
    from pswsoap.client import Client
    from pswsoap.model import Message, Result
    from pswsoap.settings import AccountSettings


def send(
    to: Annotated[list[str], Option(metavar="NUMBER", help="A recipient; repeat it for more.")],
    text: Annotated[
        str | None, Option(help="The text, or a WAP push's description; - reads standard input.")
    ] = None,
    sender: Annotated[
        str | None, Option(help="The sender ID: a number, or a name of up to 11 characters.")
    ] = None,
    url: Annotated[str | None, Option(help="Send a WAP push with this link.")] = None,
    attach: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Send an MMS with this file; repeatable.")
    ] = None,
    subject: Annotated[str | None, Option(help="The subject of an MMS.")] = None,
    flash: Annotated[
        bool,
        Option(
            "--flash", help="Show the text on the screen at once, without storing it on the phone."
        ),
    ] = False,
    replace: Annotated[
        int | None,
        Option(help="1 to 7: replace the last message with the same sender ID and this value."),
    ] = None,
    ttl: Annotated[
        int, Option(metavar="MINUTES", help="Let it expire if undelivered after this many minutes.")
    ] = 0,
    at: Annotated[
        str | None,
        Option(metavar="TIME", help="Deliver at this time: YYYY-MM-DDTHH:MM, in Oslo time."),
    ] = None,
    tariff: Annotated[int, Option(metavar="ØRE", help="Charge the recipient this many øre.")] = 0,
    service_code: Annotated[
        str | None, Option(help="Five digits that mark the charge as one for goods or services.")
    ] = None,
    cpa_tag: Annotated[str | None, Option(help="The words on the recipient's bill.")] = None,
    age_limit: Annotated[
        int, Option(metavar="YEARS", help="Charge only subscribers of at least this age.")
    ] = 0,
    session_data: Annotated[
        str | None, Option(help="A label of your own, for the gateway's statistics.")
    ] = None,
    receipt: Annotated[bool, Option(help="Ask for a delivery report.")] = True,
    plain_punctuation: Annotated[
        bool,
        Option(
            "--plain-punctuation",
            help="Replace typographic quotes and dashes, which make a text cost more segments.",
        ),
    ] = False,
    resend_unknown: Annotated[
        bool,
        Option(
            "--resend-unknown",
            help="After an unknown outcome, try the next route. The message may then arrive twice. "
            "Never done with --tariff.",
        ),
    ] = False,
    account: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The account; by default the first of rules.accounts that fits."
        ),
    ] = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Send an SMS, a WAP push or an MMS at once, with no service."""
    from pswsoap.client import Client
    from pswsoap.settings.service import LIST_PARTNER

    _check_usage(text, url, attach, subject)
    content = _Content(_read_text(text, plain_punctuation), url, attach, subject)
    options = {
        "sender": sender,
        "flash": flash,
        "replace": replace,
        "ttl": ttl,
        "receipt": receipt,
        "tariff": tariff,
        "service_code": service_code,
        "cpa_tag": cpa_tag,
        "age_limit": age_limit,
        "session_data": session_data,
        "deliver_at": _read_time(at),
    }
    settings = common.client_settings(config)
    accounts, usual = settings.all_accounts, list(settings.accounts_of(LIST_PARTNER))
    choices = usual if len(usual) > 1 else []  # trying one reads the attachments once more
    fitting = (each for each in choices if content.fits(to, options, accounts, each))
    name = common.choose_account(settings, account or next(chain(fitting, usual), None))
    with Client.from_settings(accounts[name], settings.limits) as client:
        built = [content.build(number, options, accounts, name) for number in to]
        results = _send(client, built, resend_unknown)
    columns = ("receiver", "outcome", "reference", "transport", "detail")
    chosen = {"account": name} if settings.accounts else {}
    emit((dataclasses.asdict(each) | chosen for each in results), as_json, (*chosen, *columns), "")
    outcomes = {result.outcome for result in results}
    if "unknown" in outcomes:
        complain("the gateway may have accepted a message; sending it again may send it twice")
        raise typer.Exit(Exit.UNKNOWN)
    raise typer.Exit(Exit.DONE if outcomes == {"accepted"} else Exit.REFUSED)


@dataclasses.dataclass(frozen=True)
class _Content:
    text: str
    url: str | None
    attach: list[Path] | None
    subject: str | None

    def build(
        self, to: str, options: dict[str, Any], accounts: "dict[str, AccountSettings]", name: str
    ) -> "Message | Result":
        """Return the message, or the result that says why there is none."""
        from pswsoap.model import Outcome, Result
        from pswsoap.settings.accounts import SenderOwners

        account = accounts[name]
        try:
            message = self._message(to, options | {"region": account.region}, account.gsm_extension)
            SenderOwners(accounts).require(name, message)
        except InvalidMessage as error:
            detail = f"--at: {error.rule}" if error.field == "deliver_at" else str(error)
            return Result(to, Outcome.REJECTED, detail=detail)
        return message

    def fits(
        self,
        to: list[str],
        options: dict[str, Any],
        accounts: "dict[str, AccountSettings]",
        name: str,
    ) -> bool:
        """Whether the named account can carry it to any of these numbers."""
        from pswsoap.model import Message

        for number in to:
            if isinstance(message := self.build(number, options, accounts, name), Message):
                with suppress(InvalidMessage):
                    accounts[name].require_route(message)
                    return True
        return False

    def _message(self, to: str, options: dict[str, Any], gsm_extension: bool) -> "Message":
        from pswsoap.model import Mms, Sms, WapPush

        if self.attach:
            subject = self.subject or ""
            return Mms.from_files(to, self.attach, text=self.text, subject=subject, **options)
        if self.url:
            return WapPush(to, self.url, self.text, **options)
        return Sms(to, self.text, gsm_extension=gsm_extension, **options)


def _send(
    client: "Client", built: "list[Message | Result]", resend_unknown: bool
) -> "list[Result]":
    from pswsoap.model import Message

    # Ctrl-C lets the request under way finish, so that its outcome is still told.
    stop = stop_signal().is_set
    messages = [each for each in built if isinstance(each, Message)]
    sent = iter(client.send_many(messages, resend_unknown=resend_unknown, stop=stop))
    return [next(sent) if isinstance(each, Message) else each for each in built]


def _check_usage(
    text: str | None, url: str | None, attach: list[Path] | None, subject: str | None
) -> None:
    if url and attach:
        raise typer.BadParameter("give --url for a WAP push or --attach for an MMS, not both")
    if subject and not attach:
        raise typer.BadParameter("only an MMS has a --subject; add --attach")
    if text is None and not (url or attach):
        raise typer.BadParameter("give --text, --url or --attach")


def _read_text(text: str | None, plain: bool) -> str:
    from pswsoap.adapters.reader import charset
    from pswsoap.model import plain_punctuation

    if text == "-":
        text = charset.decode(sys.stdin.buffer.read(1024 * 1024))[0].rstrip("\r\n")
    return plain_punctuation(text or "") if plain else text or ""


def _read_time(text: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if text else None
    except ValueError:
        raise typer.BadParameter("write it like 2030-05-17T08:00", param_hint="--at") from None
