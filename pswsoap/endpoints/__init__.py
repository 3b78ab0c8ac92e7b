"""What answers the network: the submit and receive endpoints, and the servers that run them.

An endpoint turns a `Request` into a call of its handler. It knows no database.
"""
