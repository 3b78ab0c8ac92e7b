"""The relay: partners' submissions to the gateway, and the gateway's callbacks to partners."""
