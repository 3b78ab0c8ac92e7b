"""Tables, migrations and queries, the same on SQLite and PostgreSQL.

A function here takes a connection and does its part of one transaction. `Database.write` runs it.
"""
