"""A gateway on loopback, with scripted faults. `pswsoap.testing` is its public face."""
