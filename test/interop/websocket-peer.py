"""An echo server, or a client of one, on python3-websockets."""
import asyncio
import sys

import websockets

MESSAGES = ["", "Grüße 😀", b"", bytes(range(126)), bytes(range(256)) * 300]


async def echo(socket):
    try:
        async for message in socket:
            await (await socket.ping())
            half = len(message) // 2
            await socket.send([message[:half], message[half:]])
    except websockets.ConnectionClosed:
        print("closed", socket.close_code, socket.close_reason, flush=True)


async def serve():
    async with websockets.serve(echo, "127.0.0.1", 0, subprotocols=["v1"]) as server:
        print("port", server.sockets[0].getsockname()[1], flush=True)
        await asyncio.Future()


async def visit(url):
    async with websockets.connect(url, subprotocols=["v1"]) as socket:
        for message in MESSAGES:
            await socket.send([message[:1], message[1:]])
            assert await socket.recv() == message
            await (await socket.ping())
        await socket.close(4000, "done")
        print(socket.subprotocol, socket.close_code)


asyncio.run(visit(sys.argv[1]) if len(sys.argv) > 1 else serve())
