"""Requests as the gateway and partners write them."""

import io
import zipfile

SOAP_11 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_12 = "http://www.w3.org/2003/05/soap-envelope"
RECEIVE = "http://pswin.com/SOAP/Receive"
SUBMIT = "http://pswin.com/SOAP/Submit/SMS"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
PARTIES = "<ReceiverNumber>26112</ReceiverNumber><SenderNumber>4790000001</SenderNumber>"
MTOM = 'multipart/related; type="application/xop+xml"; boundary="uuid:b"; start="<root@x>"'
INCLUDE = '<xop:Include xmlns:xop="http://www.w3.org/2004/08/xop/include" href="cid:a%40x"/>'
FORM = b"ID=1&SND=4790000001&RCV=26112&NET=242%3A1&TXT=Bl%e5b%e6r+til+salgs"


def envelope(operation, content, version=SOAP_11, namespace=RECEIVE, header=""):
    return (
        f'<soap:Envelope xmlns:soap="{version}" xmlns:xsi="{XSI}">{header}<soap:Body>'
        f'<{operation} xmlns="{namespace}">{content}</{operation}></soap:Body></soap:Envelope>'
    ).encode()


def soap_sms(fields="<Text>hei</Text>", **options):
    return envelope("ReceiveSMSMessage", f"<m>{PARTIES}{fields}</m>", **options)


def soap_mms(data, **options):
    content = f"<m>{PARTIES}<Subject>Se her</Subject><Data>{data}</Data></m>"
    return envelope("ReceiveMMSMessage", content, **options)


def soap_report(**options):
    content = (
        "<dr><State>DELIVRD</State><ReceiverNumber>4790000001</ReceiverNumber>"
        "<DeliveryTime>2024.05.17 10:00:00</DeliveryTime><Reference>A1</Reference></dr>"
    )
    return envelope("ReceiveDeliveryReport", content, **options)


def submission(operation, parameter, password="demo", **options):
    logon = f"<username>demo</username><password>{password}</password>"
    return envelope(operation, logon + parameter, namespace=SUBMIT, **options)


def outgoing(text, tag="SMSMessage"):
    return f"<{tag}><ReceiverNumber>4790000001</ReceiverNumber><Text>{text}</Text></{tag}>"


def msg(text="hei", key=1, more=""):
    parties = "<SND>4790000001</SND><RCV>26112</RCV>"
    return f"<MSG><ID>{key}</ID><TEXT>{text}</TEXT>{parties}{more}</MSG>"


def msglst(*messages):
    return (
        '<?xml version="1.0" encoding="iso-8859-1"?>\n'
        '<!DOCTYPE MSGLST SYSTEM "pswincom_receive_request.dtd">\n'
        f"<MSGLST>{''.join(messages or [msg()])}</MSGLST>"
    ).encode("latin-1")


def session(text="hei", password="demo", count=1):
    messages = f"<MSG><TEXT>{text}</TEXT><RCV>4790000001</RCV></MSG>" * count
    return f"<SESSION><CLIENT>demo</CLIENT><PW>{password}</PW><MSGLST>{messages}</MSGLST></SESSION>"


def mtom(document, *attachments):
    """Each attachment is its Content-ID and its bytes."""
    root = b"Content-ID: <root@x>\r\nContent-Type: application/xop+xml; charset=utf-8"
    parts = [root + b"\r\n\r\n" + document]
    parts += [b"Content-ID: <%b>\r\n\r\n%b" % (key.encode(), data) for key, data in attachments]
    return b"".join(b"--uuid:b\r\n%b\r\n" % part for part in parts) + b"--uuid:b--\r\n"


def archive(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zipped:
        for name, data in files.items():
            zipped.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()
