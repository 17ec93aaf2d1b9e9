"""Past each limit comes a clear refusal, from a process whose memory and processor time are capped."""

import json
import resource
import subprocess
import sys
from dataclasses import replace

import pytest

from agent.config import DetectorSettings, cost, most_fields
from agent.formats import MAX_DEPTH, MAX_FIELDS, MAX_LINE, MAX_MESSAGE
from tests.rig import run_command
from tests.rig.process import environment
from tests.rig.waiting import PATIENCE

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # each reserves address space
DECODE = """
import json, sys
from agent.formats import Decoder
decoder, payload = Decoder(**json.loads(sys.argv[1])), sys.stdin.buffer.read()
for _ in range(int(sys.argv[2])):
    print({getattr(each, "reason", "read") for each in decoder.decode(payload)})
print(decoder.decode(b"t=1")[-1:])
"""


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (512 << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (int(PATIENCE / 5),) * 2)


def capped(*arguments):
    return run_command(*arguments, env=ONE_THREAD, preexec_fn=cap)


def decoded(text, times=1, **settings):
    command = [sys.executable, "-c", DECODE, json.dumps(settings), str(times)]
    options = {"capture_output": True, "text": True, "env": environment(), "preexec_fn": cap}
    return subprocess.run(command, input=text, check=True, **options).stdout


def stream(text):
    return f"streams:\n  a: {{topic: t, {text}}}\n"


def names(count):
    return f"fields: [{', '.join(f'f{n}' for n in range(count))}]"


CONFIGS = {
    "larger than 1 MiB": "#" * (2 << 20),
    "nested more than 32": "a: " + "[" * 100_000,
    "aliases written out": "a0: &a0 x\n"
    + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
    "use fewer": stream(f"columns: [&a {'x' * 60_000}{', *a' * 20_000}]"),
    "more than 2000 streams": "streams:\n" + "".join(f"  s{n}: {{topic: t}}\n" for n in range(2001)),
    "more than 1024 fields": stream(names(MAX_FIELDS + 1)),
    "160 MB; lower window to": stream("detector: {window: 100000}"),
    "the number of fields to": stream(f"detector: {{window: 2000}}, {names(200)}"),
    "seconds for each interval": stream(
        f"detector: {{window: 4000, psi: 512, partitions: 1500}}, {names(2)}"
    ),
}


@pytest.mark.parametrize("cause", CONFIGS)
def test_a_config_past_a_limit_is_refused(tmp_path, cause):
    (path := tmp_path / "c.yaml").write_text(CONFIGS[cause])
    result = capped("check", "-c", path)
    assert result.returncode == 2 and cause in result.stderr


def test_replay_refuses_flags_that_cost_too_much(tmp_path):
    (path := tmp_path / "r.csv").write_text("1\n2\n")
    result = capped("replay", path, "--window", 100_000)
    assert result.returncode == 2 and "lower window to" in result.stderr


def test_check_counts_each_stream_of_a_wildcard(tmp_path):
    (path := tmp_path / "c.yaml").write_text("streams: {a: {topic: z/+, max_streams: 500}}")
    kept, working = cost.kept_bytes(DetectorSettings(), 1), cost.memory(DetectorSettings(), 1)[1]
    printed = capped("check", "-c", path).stdout
    assert f"{cost.spell_bytes(500 * kept)} per field for 500 streams" in printed
    assert f"up to {cost.spell_bytes(500 * kept + working)} for all" in printed


def test_most_fields_is_the_last_count_that_fits():
    detector = DetectorSettings(window=2000)
    fits, too_many = (sum(cost.memory(detector, most_fields(detector) + more)) for more in (0, 1))
    assert fits <= cost.MAX_MEMORY < too_many
    assert most_fields(DetectorSettings()) == MAX_FIELDS


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
@pytest.mark.parametrize("psi", ["auto", 2, cost.MODEST.psi])
def test_settings_that_are_let_through_unreckoned_do_fit(rule, psi):
    for window in (2, 50, cost.MODEST.window):
        assert most_fields(replace(cost.MODEST, rule=rule, psi=psi, window=window)) >= cost.MODEST_FIELDS


MESSAGES = {
    "longer than 256 KiB": "1" * (MAX_MESSAGE + 1),
    "deeper than 32": "[" * (MAX_DEPTH + 1) + "1" + "]" * (MAX_DEPTH + 1),
    "nested deeper": "[" * MAX_MESSAGE,
    "more than 1024 fields": "1," * (MAX_MESSAGE // 2),
    "name is longer than 200": json.dumps({"x" * 100_000: 1}),
    "unfinished JSON": "x\n" + ("[\n" + ('"",' * 10 + "\n") * 510 + "x\n") * 16,
}


@pytest.mark.parametrize("cause", MESSAGES)
def test_a_message_past_a_limit_is_refused(cause):
    assert cause in decoded(MESSAGES[cause])


@pytest.mark.parametrize(
    ("start", "run", "end"), [('1,x,"', "\t", '!"'), ("1;x;a", "\t", "!"), ("m,", r"a\,", " v=1")]
)
def test_the_largest_message_of_one_run_does_not_stall_the_decoder(start, run, end):
    assert decoded(start + run * (250_000 // len(run)) + end, select={"t": "2"}).count("\n") == 2


@pytest.mark.parametrize(("pattern", "length"), [(r"(?:\w+ ?)+=(?P<t>\d)", 60), (r"\w*\w+=(?P<t>\d)", 8000)])
def test_a_pattern_that_backtracks_is_cut_short_and_still_reads_good_lines(pattern, length):
    *refusals, last = decoded("a" * length, times=200, pattern=pattern).splitlines()
    assert all("the pattern takes too long" in line for line in refusals)
    assert last == "[{'t': 1.0}]"


def test_a_pattern_is_not_tried_on_a_very_long_line():
    assert "longer than the 8192 characters" in decoded("a" * MAX_MESSAGE, pattern=r"\w+=(?P<t>\d)")


def test_a_usual_config_loads_without_numpy(tmp_path):
    (path := tmp_path / "c.yaml").write_text(stream(names(10)))
    code = "import sys, agent.config; agent.config.load(sys.argv[1]); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, path], env=environment(), check=True)


RECORDINGS = {
    "long line": "1" * (20 * MAX_LINE) + "\n",
    "endless payload": 'a/b {"v":1}\n' * 300 + ("a/b {\n" + "]\n" * 90_000) * 3,
    "impossible dates": "45/67/2024 t=1\n" * 10_000,
    "topics without a payload": ('{"tst":' + '"topic":' * 8000 + "\n") * 20,
}


@pytest.mark.parametrize("kind", RECORDINGS)
def test_a_hostile_recording_is_got_through(tmp_path, kind):
    (path := tmp_path / "r.txt").write_text(RECORDINGS[kind])
    result = capped("replay", path)
    assert result.returncode in (0, 2) and "Traceback" not in result.stderr
    assert kind != "long line" or "longer than 64 KiB" in result.stderr
