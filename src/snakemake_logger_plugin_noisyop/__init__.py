"""Snakemake's ``--logger noisyop``: reports its events to ``noisyop run``, one line of JSON each.

Snakemake finds a logger by this package's name, so it cannot live inside noisyop.
"""

import json
import os
from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

EVENT_MARK = "noisyop event: "


class LogHandler(LogHandlerBase):  # type: ignore[misc]
    """It writes beside Snakemake's own log, which stays as it is."""

    writes_to_stream = writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True  # so that --quiet hides nothing from it

    def emit(self, record: LogRecord) -> None:
        fields = vars(record)
        match fields.get("event"):
            case LogEvent.RUN_INFO:
                event = {"done": 0, "total": fields["stats"]["total"]}
            case LogEvent.PROGRESS:
                event = {"done": fields["done"], "total": fields["total"]}
            case LogEvent.JOB_STARTED:
                event = {"started": True}
            case LogEvent.JOB_ERROR:
                event = {"failed_logs": list(map(str, fields["log"]))}
            case _ if record.getMessage().startswith("Nothing to be done"):  # it has no event
                event = {"up_to_date": True}
            case _:
                return
        os.write(2, f"{EVENT_MARK}{json.dumps(event)}\n".encode())
