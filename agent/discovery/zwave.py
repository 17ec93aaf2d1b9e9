"""Z-Wave's alarms, which Z-Wave JS UI announces as plain sensors with a table of states."""

from dataclasses import replace

from agent.discovery.entity import Entity
from agent.discovery.terms import Switch, Term, walk

# How the states of an alarm begin. Tests, silencing and maintenance have other words.
_ALARMS = {
    "water leak detected": "moisture",
    "smoke detected": "smoke",
    "carbon monoxide detected": "carbon_monoxide",
    "combustible gas detected": "gas",
    "toxic gas detected": "gas",
}


def as_alarm(entity: Entity, term: Term) -> Entity | None:
    """The binary entity that a sensor stands for, if its states are those of an alarm."""
    tables = [each for each in walk(term) if each.operation == "table"]
    states = [str(pair.parts[1].value) for table in tables for pair in table.parts]
    classes = {
        state: kind for state in states for start, kind in _ALARMS.items() if state.lower().startswith(start)
    }
    if entity.is_binary or not classes:
        return None
    read = Switch(term, tuple(classes), ("0", *(state for state in states if state not in classes)))
    return replace(entity, is_binary=True, device_class=next(iter(classes.values())), read=read)
