import asyncio
from typing import Annotated

from fastapi import Depends, FastAPI
from tickets import lock, sell

app = FastAPI()


async def locked():
    async with lock.hold(timeout=20, detached=True):
        yield


@app.post("/tickets", dependencies=[Depends(locked, scope="function")])
def buy():
    return sell()


turnstile = asyncio.Semaphore(8)  # well below the pool's 40 threads


async def admitted():
    async with turnstile:
        yield


def locked_in_pool(_: Annotated[None, Depends(admitted)]):
    with lock.hold(timeout=20, detached=True):
        yield


@app.post("/tickets-in-pool", dependencies=[Depends(locked_in_pool, scope="function")])
def buy_in_pool():
    return sell()
