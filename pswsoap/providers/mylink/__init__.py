"""MyLINK, LINK Mobility's JSON API for SMS."""

from pswsoap.providers.base import Provider
from pswsoap.providers.mylink.events import read_events
from pswsoap.providers.mylink.transport import MyLinkTransport

MYLINK = Provider(
    lambda account, wire: [MyLinkTransport(account, wire)],
    takes_references=True,
    read_events=read_events,
)
