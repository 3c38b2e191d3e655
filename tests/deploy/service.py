"""Does a Service's work: `service.py HOST PORT TARGET_HOST TARGET_PORT` forwards that one port."""

import asyncio
import sys
from contextlib import closing, suppress


async def copy(reader, writer):
    with closing(writer), suppress(ConnectionError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()


async def serve(host, port, target_host, target_port):
    async def forward(reader, writer):
        target_reader, target_writer = await asyncio.open_connection(target_host, target_port)
        await asyncio.gather(copy(reader, target_writer), copy(target_reader, writer))

    server = await asyncio.start_server(forward, host, port)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
