"""What `hosting` runs on each connection: HTTP/1.1 or XML over TCP, bounded in size and time."""

TOO_MANY = "Too many connections."
