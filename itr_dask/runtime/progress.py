"""Progress is a log record. The command line decides how it looks."""

import logging

from itr_dask.problems import printable

LOGGER = logging.getLogger("itr_dask.progress")


def announce(stage: str) -> None:
    LOGGER.info(printable(stage))
