"""The forwarder's parts. All run on its event loop.

Each `channel` pushes one partner's events, as fast as its `health` allows. `store_sync` writes the
results back, and holds the leases.
"""
