"""From checked messages to the outbox, and what became of each."""
