"""A server that parses fixes with our HTTP library and our parser, and then discards them."""

from aiohttp import web

from ray_hodge.formats.feeds.decoded import MAX_BODY, decode_json


async def take(request):
    return web.json_response({"accepted": len(decode_json(await request.read()).records)})


async def status(_):
    return web.json_response({"pending": 0})


application = web.Application(client_max_size=MAX_BODY)
application.add_routes([web.post("/fixes", take), web.get("/status", status)])
web.run_app(application, host="127.0.0.1", port=0, print=lambda text: print(text.split()[3], flush=True))
