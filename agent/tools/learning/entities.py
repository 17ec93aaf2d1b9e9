"""Lets a stream's settings play an export whose entities are not its topics, as `learn` would match them."""

from dataclasses import replace

from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats.times import Order
from agent.logs import listed, log, quietly
from agent.tools.learning.columns import read_columns
from agent.tools.learning.matching import match


def joined_from_entities(
    path: str, dates: Order | None, name: str, settings: StreamSettings
) -> StreamSettings:
    """Raises UserError, naming what the file has, if no entity is one of the stream's fields."""
    fields = list(settings.fields or settings.topics)
    with quietly():
        columns = read_columns(path, dates, settings, None)
    matched = match(columns, name, fields, None, settings.topics)
    if not (topics := {field: column.topic for field, column in matched.items() if column.topic}):
        names = listed(dict.fromkeys(column.topic or column.field for column in columns))
        raise UserError(f"{path}: found no samples of {listed(fields)}; it has {names}")
    for field, topic in topics.items():
        log.info("%s: %s is taken from %s", name, field, topic)
    own = {field: each for field, each in settings.fields.items() if field in topics}
    return replace(settings, serial=None, topic=None, split_by=(), topics=topics, fields=own)
