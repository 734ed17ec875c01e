"""The time-outs and intervals that depend on each other, in seconds unless their names say otherwise.

Each comment says what a value must stay above or below, and `tests/unit/test_timeouts.py` checks that. A time-out on
which nothing else depends stays in the module that uses it.
"""

# Noticing a frozen region, and waiting for it to come back.

# How often a busy region looks for work that is due. No time-out in a region is finer than this.
TICK_SECONDS = 0.25

# How often the failure detector pings a region.
PULSE_SECONDS = 2.0

# The unanswered pings before a region's process is examined. Its own watcher goes first, so others seldom need to.
WATCHER_SILENT_PULSES = 3
OTHERS_SILENT_PULSES = 6

# How often a client asks each region for its status.
STATUS_PING_SECONDS = 2.0

# After this silence, a client reports a region as down. It spans several pings, so one lost ping changes nothing.
REGION_DOWN_SECONDS = 3 * STATUS_PING_SECONDS

# How long a client waits for a region to start or to restart, plus a second for each region. It must cover detection
# by any watcher, and a restart on another host.
REGION_START_SECONDS = 120

# A client gives up after this long with no progress anywhere. It is longer than the wait for one region, so that the
# error names that region.
NO_PROGRESS_SECONDS = 600

# A region drops a job that nobody has asked about for this long. A client that still lived would have given up sooner.
ABANDONED_JOB_SECONDS = 900


# From a live fix to its home's journal. Each layer gives up before the one above it, so the error names the true cause.

# How long a home waits for another process's lock on its SQLite file.
SQLITE_LOCK_SECONDS = 5

# After this silence, a home tests PostgreSQL with a second connection, which has its own time-out.
DATABASE_SILENCE_SECONDS = 1.5
DATABASE_CONNECT_SECONDS = 3

# How long a gateway waits for a home. It covers the waits for storage above, and the restart of a killed region.
HOME_REQUEST_SECONDS = 10.0

# How long a server that is stopping waits for its open requests, and then again for stored fixes. It outlasts a
# request to a home. The files in deploy/ allow more than twice this before they kill a gateway.
DRAIN_SECONDS = 12


# Telling a silent mover from one that cannot get through.

# How long a home keeps a gateway's poll for events open, if there are none. The gateway then polls again.
EVENT_POLL_SECONDS = 0.5

# With no request for this long, a home takes it that it has no gateway. It spans several polls.
GATEWAY_ABSENT_SECONDS = 2

# With no request for this long, a home that has nothing to do is closed. It is well above the time for absence.
HOME_IDLE_SECONDS = 30

# How soon a sender that got a 503 is told to try again. A home holds fixes for this much longer after a stall.
RETRY_AFTER_SECONDS = 1
