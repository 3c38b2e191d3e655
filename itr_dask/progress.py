"""Progress is a log record. The command line decides how it looks."""

import logging

LOGGER = logging.getLogger("itr_dask.progress")


def announce(stage: str) -> None:
    LOGGER.info(stage)
