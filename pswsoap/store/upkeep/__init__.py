"""Changes to the outbox and the inbox together: erasing, and handing work over."""
