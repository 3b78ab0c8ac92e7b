"""Messages: taken in, sent, and matched with their reports."""
