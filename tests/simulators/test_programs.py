"""Programs as they really are: their command lines, their files and what they print."""

import json
import re
import shlex
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest

from helpers import SimulatedExecutor, rows_of, spend
from in_process import ocbas
from ocbas_gym import Command, InputError, SimulatorError, limits, plan, select_best
from ocbas_gym.simulators.programs import templates
from ocbas_gym.simulators.programs.command import ProgramFailure
from ocbas_gym.support.parallel.programs import run_program

NOISY = "awk 'BEGIN {{ srand({seed}); print {design} + rand() }}'"
VALUE_AND_TIME = r"(?P<value>\S+) (?P<time>\S+)"


@pytest.fixture(autouse=True)
def temporary(folder, tmp_path_factory, monkeypatch):
    """An empty temporary folder, for this process and its workers."""
    path = tmp_path_factory.mktemp("temporary")
    monkeypatch.setenv("TMPDIR", str(path))
    monkeypatch.setattr(tempfile, "tempdir", str(path))
    return path


def once(command, design="a"):
    return command(design, np.random.default_rng(0))


def printing(output, **options):
    Path("output").write_bytes(output if isinstance(output, bytes) else output.encode())
    return once(Command("cat output", **options))


@pytest.mark.parametrize(
    ("template", "arguments"),
    [
        ('--rule="queue > 3" {x}', ["--rule=queue > 3", "1"]),
        ("--filter='a || b' \\; {x}", ["--filter=a || b", ";", "1"]),
        ("{wait time} -v={2nd} '{speed [m/s]}' {speed [m/s]}", ["a b", "-v=2", "3", "3"]),
        (
            "--rule=queue>3 --most=n<{x} a=1&b=2 1;2",
            ["--rule=queue>3", "--most=n<1", "a=1&b=2", "1;2"],
        ),
        ("--exits=north|south {x}", ["--exits=north|south", "1"]),
        ("'{ print $1 }' a{2,3} {{x}} {x}", ["{ print $1 }", "a{2,3}", "{x}", "1"]),
    ],
)
def test_a_command_is_split_as_a_shell_would_and_every_placeholder_is_filled(template, arguments):
    design = {"x": 1, "wait time": "a b", "2nd": 2, "speed [m/s]": 3}
    once(Command(f'sh -c \'printf "%s\\n" "$@" > seen; echo 0\' - {template}'), design)
    assert Path("seen").read_text().splitlines() == arguments


@pytest.mark.parametrize(
    "rest",
    ["<{x}", ">out", "{x}>out", "--n={x}>out", "2>/dev/null", "2>&1", "{x}|tail", "a; b", "&"],
)
def test_what_only_a_shell_could_do_is_refused(rest):
    with pytest.raises(InputError, match=r"no shell.*quote it"):
        Command(f"model {rest}")


@pytest.mark.parametrize("name", ["wait tmie", "3rd", "speed [m/h]"])
def test_a_misspelt_placeholder_is_refused(name):
    designs = [{"x": n, "wait time": 1, "speed [m/s]": 1} for n in (1, 2)]
    with pytest.raises(InputError, match="Unknown placeholder"):
        select_best(Command(f"echo {{x}} {{{name}}}"), designs, 1)


def test_a_batch_file_is_not_handed_what_windows_would_run(monkeypatch):
    monkeypatch.setattr(templates, "WINDOWS", True)
    Command("model.exe {design}").check(["a", "b & del x"], False, False)
    Command("model.bat {design}").check(["a", "b c"], False, False)
    with pytest.raises(InputError, match=r"batch file.*'&'"):
        Command("model.BAT {design}").check(["a", "b & del x"], False, False)


@pytest.mark.parametrize(
    "output",
    [
        "  0.12505D+04\n",
        "0.12505+004",
        "[1] 1250.5",
        '[1] "1250.5"',
        "1250,5",
        "1.250,5",
        "1,250.5",
        "1\u202f250,5",
        "1’250.5",
        "1,2505E+03",
        "50%\r\x1b[2K\x1b[1;32m1250.5\x1b(B\x1b[m\r\n\r\n",
        "log\r\n1250.5\r\n".encode("utf-16"),
        "1250.5\n".encode("utf-16-le"),
        "café\n1250.5".encode("cp1252"),
    ],
)
def test_a_number_is_read_however_it_is_printed(output):
    assert printing(output) == 1250.5


def test_a_comma_that_could_mean_either_is_not_guessed():
    with pytest.raises(ProgramFailure, match=r"--decimal.*--pattern"):
        printing("1,250")
    assert [printing("1,250", decimal=mark) for mark in ",."] == [1.25, 1250]


@pytest.mark.parametrize(
    ("output", "number"), [("1.250", 1250), ("1.250,5", 1250.5), ("1.25", 1.25), ("88,3%", 0.883)]
)
def test_under_a_decimal_comma_a_point_that_may_group_thousands_does(output, number):
    assert printing(output, decimal=",") == pytest.approx(number)


def test_numbers_with_both_decimal_marks_are_pointed_out():
    model = Command("echo {design} 1", pattern=VALUE_AND_TIME)
    with pytest.warns(UserWarning) as said:
        select_best(model, ["1.250", "1.250,5"], 4)
    assert any("Name its decimal mark with decimal" in str(each.message) for each in said)


def test_outputs_on_separate_lines_take_a_pattern_each():
    wait, loss, lasted = (rf"{name}: (?P<{name}>\S+)" for name in ("wait", "loss", "time"))
    output = "wait: 2\nloss: 3\ntime: 4\n"
    assert printing(output, pattern=[wait, loss, lasted], field="loss") == (3, 4)
    with pytest.raises(ProgramFailure, match="a --pattern for each line"):
        printing(output, pattern=f"{wait}.*{loss}", field="loss")
    with pytest.raises(InputError, match="each must name what it reads"):
        Command("cat", pattern=[wait, r"loss: (\S+)"])
    with pytest.raises(InputError, match="Two patterns have a group named 'wait'"):
        Command("cat", pattern=[wait, wait])
    script = "printf 'wait: {design}.{seed}\\nloss: 0.{seed}\\ntime: 1'"
    flags = [f"--pattern={each}" for each in (wait, loss, lasted)]
    flags += ["--designs=2,1", "--budget=12", "--objective=wait", "--constraint=loss <= 9"]
    assert "Best feasible design: 1" in ocbas("select", "--command", script, *flags).stdout


@pytest.mark.parametrize(
    "output",
    [
        "cost = -2.5",
        "-2.5 s",
        "-2.5s",
        "-2.5\nDone.",
        "-2.5 0.31",
        "CO2 (kg): -2.5, in 3 s",
        "-2.5;3",
    ],
)
def test_the_pattern_that_a_refusal_suggests_reads_the_value(output):
    with pytest.raises(ProgramFailure) as refusal:
        printing(f"starting\n{output}\n")
    (pattern,) = shlex.split(re.search(r"--pattern ('.*')\)", str(refusal.value))[1])
    assert printing(f"starting\n{output}\n", pattern=pattern) == -2.5


def test_a_patterns_last_match_gives_the_value_and_the_time():
    output = "cost 9 in 1 s\r\ncost 2.5e-1, in 3 s\r\n"
    assert printing(output, pattern=r"^cost (\S+)") == 0.25
    assert printing(output, pattern=r"cost (?P<cost>\S+) in (?P<time>\d+) s$") == (0.25, 3)
    assert printing(output, pattern=r"cost (?P<a>\S+) in (?P<b>\d+)", field="b") == 3
    with pytest.raises(ProgramFailure, match=r"longer number than the '2\.5'"):
        printing(output, pattern=r"cost ([\d.]+)")
    with pytest.raises(InputError, match="which group"):
        Command("cat", pattern=r"(\S+) (\S+)")


def test_other_statuses_may_mean_success():
    with pytest.raises(ProgramFailure, match=r"status 10 .*--status"):
        once(Command("sh -c 'echo 4; exit 10'"))
    assert once(Command("sh -c 'echo 4; exit 10'", statuses=[10, 20])) == 4


def test_long_json_is_read_and_endless_output_is_not_stored(temporary, monkeypatch):
    assert printing(json.dumps({"cost": 2, "trace": [0.125] * 300_000}), field="cost") == 2
    monkeypatch.setattr(limits, "OUTPUT_BYTES", 100_000)
    tracemalloc.start()
    assert once(Command("sh -c 'yes | head -c 50000000; ls $TMPDIR | wc -l'")) == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000


def test_a_helper_that_outlives_the_program_is_not_waited_for():
    waiting = "(while [ ! -e done ]; do sleep 0.05; done) & echo 4"
    assert once(Command(["sh", "-c", waiting])) == 4
    Path("done").touch()


def test_a_timed_out_program_may_clean_up(file_clock):
    script = f"trap 'sleep 0.2; touch released; exit' TERM; sleep 600 & {spend(1)}; wait"
    with pytest.raises(SimulatorError, match="time limit"):
        select_best(Command(["sh", "-c", script, "{design}"]), [0, 1], 9, timeout=0.5)
    assert Path("released").exists()


def test_a_program_is_asked_to_end_before_its_children_are(monkeypatch, file_clock):
    """Otherwise it may see its child end, and exit without cleaning up."""
    terminate = psutil.Process.terminate

    def slowly(process):  # as on a busy machine
        terminate(process)
        time.sleep(0.05)

    monkeypatch.setattr(psutil.Process, "terminate", slowly)
    for turn in range(5):
        script = f"trap 'touch released-{turn}; exit' TERM; sleep 600 & {spend(1)}; wait"
        assert run_program(["sh", "-c", script], None, timeout=0.1).timed_out
        assert Path(f"released-{turn}").exists()


def test_a_time_limit_does_not_make_the_clock_poll(monkeypatch):
    limits_given, wait = [], subprocess.Popen.wait

    def spy(process, timeout=None):
        limits_given.append(timeout)
        return wait(process, timeout)

    monkeypatch.setattr(subprocess.Popen, "wait", spy)
    assert run_program(["sleep", "0.01"], None, timeout=600).seconds >= 0.01
    assert set(limits_given) == {None}


@pytest.fixture
def model_folder(folder):
    (folder / "model/in").mkdir(parents=True)
    (folder / "model/in/deck.template").write_bytes(b"{n} {seed} {other} { caf\xe9 }\r\n")
    (folder / "model/result.txt").write_text("-999\n")  # from a run by hand
    (script := folder / "model/run").write_text(
        "#!/bin/sh\nread n seed rest < in/deck\n[ $n = 0 ] && exit\nsleep 0.01\n"
        'awk "BEGIN { srand($seed); printf \\"%.5f 1\\n\\", 10 * $n + rand() }" > result.txt\n'
        "sleep 0.01\n"
    )
    script.chmod(0o555)
    return folder / "model"


def test_each_run_has_its_own_copy_of_the_folder(model_folder, temporary):
    before = sorted(model_folder.rglob("*"))
    model = Command("./run", folder="model", result="result.txt", pattern=VALUE_AND_TIME)
    result = select_best(model, [{"n": 2}, {"n": 1}], 20, workers=3, common=True, policy="ea")
    assert result.means.astype(int).tolist() == [20, 10]
    assert result.warnings == list(temporary.iterdir()) == []
    assert sorted(model_folder.rglob("*")) == before


@pytest.mark.parametrize("name", ["run", "run.exe", "./run"])
def test_on_windows_a_program_in_the_folder_is_found_by_its_bare_name(
    model_folder, monkeypatch, name
):
    (model_folder / "run").rename(model_folder / "run.exe")
    monkeypatch.setattr(templates, "WINDOWS", True)
    model = Command([name], folder="model", result="result.txt", pattern=VALUE_AND_TIME)
    assert select_best(model, [{"n": 2}, {"n": 1}], 6).best == {"n": 1}


def test_a_few_failed_runs_folders_are_kept_and_named(model_folder, temporary):
    model = Command("./run", folder="model", result="result.txt", pattern=VALUE_AND_TIME)
    with pytest.raises(SimulatorError, match=r"(?s)did not write result\.txt.*is kept") as error:
        select_best(model, [{"n": 0}, {"n": 1}], 30)
    (kept,) = temporary.iterdir()
    assert str(kept) in str(error.value)
    assert re.fullmatch(rb"0 \d+ {other} { caf\xe9 }\r\n", (kept / "in/deck").read_bytes())
    with pytest.warns(UserWarning, match="failed in every run"):
        result = select_best(model, [{"n": 0}, {"n": 1}], 30, on_failure="skip")
    others = set(temporary.iterdir()) - {kept}
    assert result.failures[0] > len(others) == 3
    assert all(str(path) in "".join(result.warnings) for path in others)


def test_slips_with_a_folder_are_named(model_folder):
    with pytest.raises(InputError, match="same command"):
        select_best(Command("./run", folder="model"), [{"m": 0}, {"m": 1}], 1)
    with pytest.warns(UserWarning, match=r"has {other}.*nothing has {others}"):
        Command("./run", folder="model").check([{"n": n, "others": 1} for n in (1, 2)], False, True)
    with pytest.raises(InputError, match=r"would all write out\.txt\. Give folder"):
        select_best(Command("echo {design}", result="out.txt"), [1, 2], 1, workers=2)
    with pytest.raises(InputError, match="must be a folder"):
        Command("./run", folder="absent")


@pytest.mark.parametrize(
    ("writes", "warned"), [("> result.txt", True), (">> all.log", False), ("> out-{seed}", False)]
)
def test_parallel_runs_that_overwrite_one_file_are_pointed_out(
    monkeypatch, recwarn, writes, warned
):
    script = f"echo 1 {writes}; sleep 0.01; echo 2 {writes}; echo $({NOISY}) 1"
    model = Command(["sh", "-c", script], pattern=VALUE_AND_TIME)
    result = select_best(model, [1, 2], 30, executor=SimulatedExecutor(2, monkeypatch), log="l")
    assert [text for text in result.warnings if "same file, result.txt" in text] == result.warnings
    assert bool(result.warnings) == bool(recwarn) == warned


ECHO_SEED = 'echo \'{{"value": {seed}, "time": 1, "design": "{design}"}}\''


def test_few_seeds_are_all_used_before_any_again_and_then_not_counted():
    model = Command(ECHO_SEED, field="value", time_field="time", max_seed=20)
    with pytest.warns(UserWarning, match="used up the seeds"):
        result = select_best(model, ["a", "b"], 60, policy="ea")
    assert result.replications.tolist() == [20, 20]
    assert result.means.tolist() == pytest.approx([10.5, 10.5])


@pytest.mark.parametrize("options", [{}, {"max_seed": 30_000}])
def test_a_plans_seeds_are_those_that_select_would_use(options):
    def run(budget):
        model = Command(ECHO_SEED, field="value", time_field="time", **options)
        select_best(model, ["a", "b"], budget, common=True, seed=7, log="runs.csv", policy="ea")
        return {int(row["replication"]): int(float(row["value"])) for row in rows_of("runs.csv")}

    run(12)
    planned, used = plan("runs.csv", 8), run(40)
    expected = [[used[number] for span in spans for number in span] for spans in planned.numbers]
    assert planned.seeds == expected
    assert sum(map(len, expected)) == 8
    assert f" 7: {used[7]}" in str(planned)
    assert f"{used[7]}" in planned.csv()
    with pytest.raises(InputError, match="seed=7 and max_seed="):
        select_best(Command(NOISY, max_seed=99), ["a", "b"], 9, common=True, log="runs.csv")


def test_the_flags_reach_the_command(model_folder):
    (model_folder / "fortran.py").write_text(
        "n, seed = open('in/deck', 'rb').read().split()[:2]\n"
        "print(f' COST= {int(n) + int(seed) / 1e5}D+01 EUR 1', file=open('out', 'w'))\n"
        "raise SystemExit(3)\n"
    )
    Path("designs.csv").write_text("n\n2\n1\n")
    flags = (
        "--designs designs.csv --folder model --result out --status 3 --max-seed 999 --retries 1"
    )
    pattern = r"COST= (\S+) EUR (?P<time>\S+)"
    command = "--command", f"{sys.executable} -S fortran.py", "--pattern", pattern
    assert ocbas("select", *command, *flags.split(), "--budget=6").returncode == 0
    assert [int(float(r["mean"])) for r in rows_of("results/selection/designs.csv")] == [20, 10]
