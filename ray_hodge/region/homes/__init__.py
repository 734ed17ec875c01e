"""Live classification inside a region. Each mover has a home, which stores its fixes and turns them into trips.

A mover is what users call a target: a track that is still growing. A fix takes this way through its home:

1. `intake` judges it, and writes it to the journal.
2. It waits in `state/ordering` until no earlier fix is expected. A late fix waits in `state/backlog` instead.
3. `scheduler` gathers the fixes that are ready into a `wave`, which cleans them, applies the trip rule, and has the
   regions sum the legs. For a late fix, the wave replays its mover from a checkpoint in `state/history`.
4. `reporting` writes the trips that have ended to the log, and `corrections` puts earlier ones right.
5. `store` saves the movers that gave an event, in the same transaction.

`home` serves the gateways' `requests`, and `homes` holds all the homes of one region.
"""
