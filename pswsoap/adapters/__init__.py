"""The model to and from SOAP, XML and forms, with no I/O.

`fields`, `content` and `events` hold the tables that map the model to named strings. `soap`,
`xml` and `form` put those strings into each interface's bytes, and `reader` gets them out.
"""
