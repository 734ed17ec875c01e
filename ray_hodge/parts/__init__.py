"""Reads and classifies files of tracks that are too large for one process, by dividing them among parallel tasks.

    files ──> spans ──(read)──> one slice for each part ──(classify)──> trips, as columns ──> the client

- A *span* is a file, or some whole lines of one.
- A *part* has every row of some tracks, chosen by a hash of their ids.
- A *slice* has the rows of one span that belong to one part.

So each track's rows come together, whichever files they were in, and no task holds more than a span or a part.
"""
