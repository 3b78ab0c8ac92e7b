"""MyLINK's JSON, written out by hand."""

REPORT = b"""{
  "eventId": "0b1f6c0e-0000-4000-8000-000000000001",
  "channel": "sms",
  "recipient": "+4790000001",
  "timeStamp": "2027-06-01T10:00:05.1234567Z",
  "status": {
    "requestId": "0b1f6c0e-0000-4000-8000-000000000002",
    "referenceId": "ours-1",
    "messageId": "0b1f6c0e-0000-4000-8000-000000000003",
    "type": "delivered",
    "code": 2000,
    "details": "Delivered",
    "segments": 1
  },
  "provider": {"timestamp": "2027-06-01T10:00:03Z", "code": "1001", "details": null}
}"""

INCOMING = """{
  "eventId": "0b1f6c0e-0000-4000-8000-000000000004",
  "channel": "sms",
  "recipient": "26112",
  "timeStamp": "2027-01-05T10:00:05",
  "provider": null,
  "reply": {"sender": "+4790000001", "text": " Blå \\ud83d\\ude00\\n", "routeKeyword": null}
}""".encode()
