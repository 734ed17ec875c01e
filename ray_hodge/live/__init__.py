"""Live classification: the gateway that takes fixes as they come, and hands them to the regions that store them.

| Module | Job |
|---|---|
| `gateway`, `gateway_thread` | The gateway itself, and the thread that drives it |
| `futures`, `timers` | What the gateway's coroutines wait on, in place of asyncio |
| `links` | Sending a request to one home |
| `columns`, `intake`, `dispatcher`, `receipt` | The way in: from records to fixes, to their homes, to a receipt |
| `cursors`, `log_reader`, `reader`, `notices` | The way out: events, movers, classes and health |
| `feeds/`, `server/`, `urls` | The sources of fixes and the HTTP server, which run on asyncio |
| `replay` | A client that plays recorded tracks into a server |
"""
