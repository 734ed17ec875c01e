"""Live classification inside a region. Each mover has a home, which stores its fixes and turns them into trips.

A mover is what users call a target: a track that is still growing. A hash of its name chooses its home, and only that
home writes its state. Gateways take fixes from senders and hand them to the homes. A home's durable storage is its
journal, which includes the log of events that users read.

A fix takes this way through its home:

1. `intake` judges it, and writes it to the journal.
2. It waits in `state/ordering` until no earlier fix is expected. A late fix waits in `state/backlog` instead.
3. `scheduler` gathers the fixes that are ready into a `wave`, which cleans them, applies the trip rule, and has the
   regions sum the forms along the legs. An `advance` is a wave of new fixes. A `replay` is a wave that takes a mover
   through its late fixes, from a checkpoint in `state/history`.
4. `reporting` writes the trips that have ended to the log, and `corrections` puts earlier ones right.
5. `store` saves the movers that gave an event, in the same transaction.

A fix is said to be summed once a wave has taken its mover past it.

`home` serves the gateways' `requests`, and `homes` holds all the homes of one region. When a home opens, `migration`,
`adoption` and `spreading` bring its journal up to date. `retention` deletes what it should no longer hold.
"""
