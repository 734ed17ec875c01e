"""Reading tracks from files and data frames.

`reading` tells each file's format and calls its reader. Every reader returns `Rows`: the file's fixes in its own order,
with the decisions that were made in reading them. `joining.join_into_tracks` then makes tracks of the rows of all
files.
"""
