"""The in-memory state of live movers, divided into parts that each have one concern.

Each part is a table of arrays with a row for each mover (see `columns`), and a mover has the same row in all of them.
So a variable named `rows` stands for some movers. Only its own module writes a part, and that module states and
checks the part's invariants. `movers` joins the parts.
"""
