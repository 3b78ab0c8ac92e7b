"""The baseline receiver: spyne as its manual shows it, with one SQLite commit a call."""

# ruff: noqa: N802, N805

import sqlite3
import threading

import pswsoap.endpoints.soap  # noqa: F401 - only so that spyne imports on Python 3.12 and later

# isort: split
from spyne import Application, ComplexModel, Integer, ServiceBase, Unicode, rpc
from spyne.protocol.soap import Soap11
from spyne.server.wsgi import WsgiApplication

NAMESPACE = "http://pswin.com/SOAP/Receive"


class IncomingSMSMessage(ComplexModel):
    __namespace__ = NAMESPACE
    ReceiverNumber = Unicode
    SenderNumber = Unicode
    Text = Unicode
    Network = Unicode
    Address = Unicode


class ReturnValue(ComplexModel):
    __namespace__ = NAMESPACE
    Code = Integer
    Description = Unicode


class Store(threading.local):
    def __init__(self):
        self.connection = sqlite3.connect("stock.db", timeout=60)
        self.connection.execute("PRAGMA journal_mode=WAL")
        self.connection.execute("PRAGMA synchronous=FULL")
        self.connection.execute("CREATE TABLE IF NOT EXISTS events (sender, receiver, text)")


store = Store()


class Receive(ServiceBase):
    @rpc(IncomingSMSMessage, _returns=ReturnValue)
    def ReceiveSMSMessage(ctx, m):
        with store.connection as connection:
            values = (m.SenderNumber, m.ReceiverNumber, m.Text)
            connection.execute("INSERT INTO events VALUES (?, ?, ?)", values)
        return ReturnValue(Code=200, Description="OK")


application = WsgiApplication(
    Application([Receive], tns=NAMESPACE, in_protocol=Soap11(), out_protocol=Soap11())
)
