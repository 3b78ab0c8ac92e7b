"""The forwarder's parts. All live on its event loop.

The `reader` brings events from the store to each partner's `outlet`, which pushes them as its
`standing` allows. The `recorder` writes the results back, and holds the leases.
"""
