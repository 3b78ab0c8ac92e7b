"""A list that comes from the console: reviewed, and then handed to the service to send."""
