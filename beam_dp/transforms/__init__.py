"""The Beam side: public transforms, and the DoFns that drive the engine's stages."""

import logging


def _is_news(record: logging.LogRecord) -> bool:
    return "apitools not found" not in str(record.msg)


# Without its extra for Google Cloud, Beam warns on import, and so on every run of the command.
logging.root.addFilter(_is_news)
import apache_beam  # noqa: E402, F401

logging.root.removeFilter(_is_news)
