"""Checks that catch a misread file of tracks, by whether the tracks that come out of it move plausibly.

A file can parse without fault and still be misread: two movers share an id, a clock jumps, or one journey was exported
twice. No single cell shows that, but the result does, since real tracks move smoothly and each journey appears once.

So most checks here build two readings of the same rows, such as "in the file's order" and "sorted by time", and compare
how the tracks move in each. A check changes the reading only if the other is clearly better, and it tells the user.

| Module | Looks for |
|---|---|
| `motion` | Nothing itself: it has the measures that the others compare |
| `movers` | Several movers under one id |
| `names` | Ids that look alike, and names that are used again in another season |
| `order`, `time_breaks` | Times that disagree with the order of the rows |
| `journeys` | A journey that appears twice, or in several recordings |
| `line_parts` | A line whose parts are out of order |
"""
