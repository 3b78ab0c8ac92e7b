"""The relay: partners' submissions to the gateway, and the gateway's callbacks to partners.

Start at `service.py`. It runs the `handlers` that answer requests, and the `workers` and `jobs`
that work in the background.
"""
