import pytest

from agent.discovery.entity import Payload
from agent.discovery.templates import Unreadable, parse
from agent.discovery.terms import Number, Switch, key_of


@pytest.mark.parametrize(
    ("template", "payload", "expected"),
    [
        ('{{ value_json["a b"].c[1] }}', '{"a b": {"c": [1, 2]}}', 2),
        ("{{ value_json.a.0.1 }}", '{"a": [[1, 2]]}', 2),
        ("{{ value_json.a[-1] }}", '{"a": [1, 2]}', 2),
        ("{{ value_json.get('a', {}).get('b') }}", '{"a": {"b": "3.5"}}', 3.5),
        ("{{ (value | from_json).a }}", '{"a": 2}', 2),
        ("{{ 1 + value | float * 2 ** 2 - -1 }}", "3", 14),
        ("{{ value | int // 2 % 3 }}", "11", 2),
        ("{{ value | float / 3 | round(1) }}", "1", 1 / 3),
        ("{{ value | round(1, 'floor') | abs }}", "-1.21", 1.3),
        ("{{ value | float(default=0) | multiply(10) }}", "2", 20),
        ("{{ value | int(0, 16) }}", "ff", 255),
        ("{{ value.split(';')[1] | replace(',', '.') }}", "a;2,5", 2.5),
        ("{{ value[:-1] }}", "21C", 21),
        ("{{ [value | int, 100] | min }}", "120", 100),
        ("{{ {'low': {'n': 1}}[value].n }}", "low", 1),
        ("{{ {'low': 1}.get(value, 9) }}", "high", 9),
        ("{{ value_json.a | default(value_json.b) }}", '{"b": 2}', 2),
        ("{{ value_json.a if value_json.a is defined else value_json.b }}", '{"b": 2}', 2),
        ("{% if value == 'a' %}1{% elif value == 'b' %}2{% else %}3{% endif %}\n", "b", 2),
    ],
)
def test_a_number_is_what_home_assistant_would_show(template, payload, expected):
    assert Number(parse(template))(Payload(payload.encode())) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("template", "on", "off"),
    [
        ("{% if value_json.x %}ON{% else %}OFF{% endif %}", '{"x": "false"}', '{"x": 0}'),
        ("{{ value_json.x | upper }}", '{"x": "on"}', '{"x": "off"}'),
        ("{{ 'ON' if value.lower() in ('wet', 'damp') else 'OFF' }}", "Wet", "dry"),
        ("{{ 'OFF' if value not in ['wet'] else 'ON' }}", "wet", "dry"),
        ("{{ iif(value_json.x | bool, 'ON', 'OFF') }}", '{"x": "yes"}', '{"x": "off"}'),
        ("{{ 'ON' if value_json.x or value_json.y else 'OFF' }}", '{"y": true}', '{"x": false}'),
        ("{{ 'ON' if not value | int | bitwise_and(4) else 'OFF' }}", "3", "5"),
    ],
)
def test_a_switch_is_on_or_off_as_in_home_assistant(template, on, off):
    read = Switch(parse(template), ("ON",), ("OFF",))
    assert [read(Payload(each.encode())) for each in (on, off)] == [1, 0]


@pytest.mark.parametrize("payload", ["", "{}", '{"x": null}', '{"y": 1}', "[]", "broken", "[" * 9999])
@pytest.mark.parametrize(
    "template",
    [
        "{{ value_json.x | default(0) }}",
        "{{ value_json.x | float(0) + 1 }}",
        "{{ value_json.get('x', 0) }}",
        "{{ value_json.x or 0 }}",
        "{{ value_json.x if value_json.x is defined else 0 }}",
        "{{ value_json.x if 'x' in value_json else 0 }}",
        "{{ value_json.x | default(0) if value_json.y else 1 + value_json.x }}",
        "{% if value_json.x %}1{% else %}0{% endif %}",
        "{{ 0 if value_json.x != 'wet' else 1 }}",
    ],
)
def test_what_a_message_does_not_say_is_not_made_up(template, payload):
    term, message = parse(template), Payload(payload.encode())
    assert Number(term)(message) is None
    assert Switch(term, ("1",), ("0",))(message) is None


@pytest.mark.parametrize(
    "template",
    [
        "{{ value * 99999999999 }}",
        "{{ (value | int) ** 99999 ** 99999 }}",
        "{{ 1 / (value | int - 9) }}",
        "{{ value" + " | replace('9', '9999999999')" * 20 + " }}",
        "{{ value_json.__class__ }}",
    ],
)
def test_a_result_that_is_huge_or_undefined_is_no_reading(template):
    assert Number(parse(template))(Payload(b"9")) is None


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("{{ states('sensor.a') }}", 'uses "states"'),
        ("{% for a in value_json %}1{% endfor %}", 'uses "for"'),
        ("{% set a = value %}{{ a }}", 'uses "set"'),
        ("{{ value.format(1) }}", 'uses "format"'),
        ("{{ value }} W", "not understood"),
        ("{{ value", "unfinished"),
        ("{{ 3 }}", "reads nothing"),
        ("{{ " + "(" * 99 + "value" + ")" * 99 + " }}", "nested"),
        ("{{ value" + " + 1" * 99 + " }}", "nested"),
        ("{% if value %}" * 99, "nested"),
        ("{{ value" + "+1" * 999 + " }}", "too long"),
        (" " * 9999, "too long"),
    ],
)
def test_any_other_template_is_refused_with_its_cause(template, cause):
    with pytest.raises(Unreadable, match=cause):
        parse(template)


def test_the_key_is_that_of_the_result_and_not_of_the_condition():
    assert key_of(parse("{{ value_json.a[0].b if value_json.id == 3 }}")) == "a.0.b"


def test_true_and_one_are_different_templates():
    assert parse("{{ true if value else 0 }}") != parse("{{ 1 if value else 0 }}")
