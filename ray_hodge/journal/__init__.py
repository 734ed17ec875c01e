"""Stores live state, which is the live feeds' fixes, movers and trips, in a folder of SQLite files or in PostgreSQL.

A state has one *journal* for each home, which is a set of tables that only that home writes. Its *manifest* says how
many homes there are, and with which maps the state has been served. Its *claim* says which gateways hold it now.

| Modules | Job |
|---|---|
| `states`, `manifest`, `export` | Holding, describing and reading a state of either kind |
| `sql`, `tables`, `schema` | A journal, the epoch that guards it, and its formats |
| `events`, `movers`, `segments`, `rows` | The parts of a journal |
| `folder`, `sqlite` | A state in a folder |
| `postgres*` | A state in PostgreSQL |
"""
