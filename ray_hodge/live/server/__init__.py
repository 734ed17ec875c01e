"""The HTTP server in front of a gateway. It runs on asyncio, and reaches the gateway through a `GatewayThread`."""
