"""Take turns at the workers with other jobs, even with jobs that were killed in theirs.

xgboost.dask guards a fit with a MultiLock on its workers. That lock has no lease and names no
owner, so one killed client would block the cluster for good. We take the same lock, under a ticket
that names our client, and the scheduler frees the tickets of a client that leaves.
"""

import asyncio
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import distributed

from itr_dask.engine.runner import ClusterRunner
from itr_dask.runtime.progress import announce

TICKET = "itr/"
# Of the client that a command opens. Such a client takes no lock without a ticket.
COMMAND_CLIENT = "itr-command"
POLL_SECONDS = 1.0


@contextmanager
def reserved(runner: ClusterRunner, workers: Sequence[str]) -> Iterator[None]:
    client = runner.client
    ticket, announced = new_key(TICKET, client), False
    try:
        while (holders := client.run_on_scheduler(_acquire, ticket, list(workers))) is not None:
            runner.stop_if_given_up()
            if not announced and any(_owner(holder) != client.id for holder in holders):
                announced = True
                announce(_waiting_for(holders))
        if announced:
            announce("The workers are free, and the shared fit starts")
        yield
    finally:
        if client.status == "running":
            client.run_on_scheduler(_release, ticket)


def new_key(prefix: str, client: distributed.Client) -> str:
    """Names something on the scheduler that may be removed once this client is gone."""
    return f"{prefix}{uuid.uuid4().hex}/{client.id}"


def is_abandoned(key: str, scheduler: distributed.Scheduler) -> bool:
    if owner := _owner(key):
        return owner not in scheduler.clients
    # Another program's lock may belong to any client that is not one of our commands.
    return all(f"-{COMMAND_CLIENT}-" in client for client in scheduler.client_comms)


def _owner(key: object) -> str | None:
    return key.split("/", 2)[-1] if isinstance(key, str) and key.startswith("itr") else None


def _waiting_for(holders: Sequence[str]) -> str:
    if all(map(_owner, holders)):
        return "Waiting for the workers: another job's shared fit has them"
    return (
        "Waiting for the workers: another program holds XGBoost's lock on them. If that program "
        "has died, close the cluster's other clients or restart its scheduler"
    )


class _FreeTickets(distributed.SchedulerPlugin):
    """Without waiting for our next job: other programs need the workers too."""

    def remove_client(self, scheduler: distributed.Scheduler, client: str) -> None:
        for ticket in list(scheduler.extensions["multi_locks"].requests):
            if _owner(ticket) == client:
                scheduler.loop.add_callback(_release, ticket, scheduler)


async def _acquire(
    ticket: str, workers: list[str], dask_scheduler: distributed.Scheduler
) -> list[str] | None:
    """None if the ticket now holds the workers, or else the tickets that do."""
    dask_scheduler.add_plugin(_FreeTickets(), name="itr-free-tickets", idempotent=True)
    locks = dask_scheduler.extensions["multi_locks"]

    def holders() -> list[str]:
        return [queue[0] for worker in workers if (queue := locks.locks.get(worker))]

    for holder in set(holders()):
        # A request that still waits cannot be released. It is freed once it has been granted.
        if holder not in locks.events and is_abandoned(holder, dask_scheduler):
            locks.release(holder)
    return None if await locks.acquire(workers, ticket, POLL_SECONDS, len(workers)) else holders()


async def _release(ticket: str, dask_scheduler: distributed.Scheduler) -> None:
    locks = dask_scheduler.extensions["multi_locks"]
    # After an interrupt, the last request may still be waiting, and may yet be granted.
    while ticket in locks.events:
        await asyncio.sleep(0.05)
    if ticket in locks.requests:
        locks.release(ticket)
