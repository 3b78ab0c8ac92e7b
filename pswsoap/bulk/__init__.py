"""Sending to a recipient list: read the file, check every row, then feed the outbox."""
