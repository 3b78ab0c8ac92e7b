"""From the gateway to partners: callbacks, routing and the forwarder."""
