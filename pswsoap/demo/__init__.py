"""The service on a simulated gateway: the sandbox, and a tour of it."""
