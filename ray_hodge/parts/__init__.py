"""Batches that are too large for one process to hold. Tasks read and classify them, a part at a time.

    files ──> pieces ──(read)──> one slice for each part ──(classify)──> trips, as columns ──> the client

A piece is a file, or some whole lines of one. A part has every row of some tracks, chosen by a hash of their ids. So
each track's rows come together, whichever files they were in, and no task holds more than a piece or a part.
"""
