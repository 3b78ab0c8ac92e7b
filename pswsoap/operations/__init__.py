"""What an operator can do or ask: one function each, for the commands and the console alike.

Each takes a `Context`, which says who is acting. One that changes something:

- checks the actor's right, and raises `Forbidden` before it writes;
- acts only on what the actor saw, so that a stale page or a second click does no harm;
- writes one entry in the audit log, with what it really changed;
- wakes the workers, and returns a typed result.

The modules also export the store's types that their results hold, since the front ends may not
import the store.
"""
