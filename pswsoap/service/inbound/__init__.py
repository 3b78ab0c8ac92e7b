"""From the gateway to partners.

Events come in by `callbacks` or the `gateway_poller`, and `routing` says whose they are. They go
out by the `forwarder`'s pushes, or by `partner_polling`.
"""
