"""A worker is as good a place as the caller's process, from its start to its end."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from helpers import gone, line_count, wait_until
from ocbas_gym import InputError, select_best
from ocbas_gym.support.parallel import capacity, processes, workers

pytestmark = pytest.mark.usefixtures("folder")
MODEL = "DESIGNS = [0, 9]\ndef simulate(design, rng):\n    return rng.normal(design), 1\n"


def output_of(script):
    Path("script.py").write_text(script)
    return subprocess.check_output([sys.executable, "script.py"], text=True, timeout=300)


def test_a_global_generator_is_seeded_in_a_worker_however_the_model_came_by_it():
    output = output_of("""
from random import gauss
from numpy.random import normal
from scipy import stats
from ocbas_gym import select_best

law = stats.norm(0, 10)
def simulate(design, rng):
    return design["x"] + gauss(0, 10) + normal(0, 10) + law.rvs() + design["law"].rvs(), 1

designs = {name: {"x": x, "law": stats.expon()} for name, x in (("a", 0), ("b", 0.5))}
for where in ({}, {"timeout": 600}):
    result = select_best(lambda d, rng: simulate(designs[d], rng), "a b".split(), 20,
                         common=True, policy="ea", **where)
    print(*result.means)
""")
    here, in_a_worker = output.splitlines()
    assert in_a_worker == here
    first, second = map(float, here.split())
    assert second - first == pytest.approx(0.5)


def traced():
    trace = []

    def simulate(design, rng):
        import atexit

        if not trace:
            trace.append(Path(f"trace-{os.getpid()}").open("w"))  # noqa: SIM115
            atexit.register(Path(f"returned-{os.getpid()}").touch)
        print(design, file=trace[0])
        return rng.normal(design), 1

    return simulate


@pytest.mark.parametrize("where", [{"workers": 2}, {"deadline": "1h"}, {"timeout": 600}], ids=str)
def test_at_a_normal_end_a_worker_closes_its_files_and_runs_its_exit_handlers(folder, where):
    select_best(traced(), [0, 1], 60, **where)
    traces = list(folder.glob("trace-*"))
    assert sum(len(path.read_text().splitlines()) for path in traces) == 60
    assert len(list(folder.glob("returned-*"))) == len(traces)


def test_a_worker_that_will_not_end_is_killed_and_named(monkeypatch):
    def simulate(design, rng):
        Path("pid").write_text(str(os.getpid()))
        threading.Thread(target=threading.Event().wait).start()
        return rng.normal(design), 1

    monkeypatch.setattr(workers, "EXIT_SECONDS", 0.1)
    with pytest.warns(UserWarning, match="had not ended 0.1 s after its last run"):
        assert select_best(simulate, [0, 9], 6, timeout=600).best == 0
    assert gone(int(Path("pid").read_text()))


def test_a_module_that_was_imported_after_a_change_of_folder_is_found(folder):
    (folder / "project").mkdir()
    (folder / "project/model.py").write_text(MODEL)
    output = output_of("""
import multiprocessing.process, os, sys  # as in a notebook
sys.path[0] = ""
os.chdir("project")
import model, ocbas_gym
os.chdir("..")
print(ocbas_gym.select_best(model.simulate, [0, 9], 9, deadline=600).best)
""")
    assert output == "0\n"


def test_a_file_named_like_a_standard_module_does_not_break_a_worker(folder):
    (folder / "model.py").write_text(MODEL)
    for stray in ("queue.py", "random.py", "signal.py"):
        (folder / stray).write_text("SERVERS = 3\n")
    command = Path(sys.executable).with_name("ocbas"), "select", "model.py:simulate"
    output = subprocess.check_output([*command, "--budget=9", "--deadline=600"], text=True)
    assert "Best design: 0" in output


def test_workers_start_inside_a_pool_and_may_start_one():
    output = output_of("""
import multiprocessing
from ocbas_gym import select_best

def part(x):
    return x

def simulate(design, rng):
    with multiprocessing.Pool(1) as pool:
        return rng.normal(sum(pool.map(part, [design]))), 1

def job(_):
    return select_best(simulate, [9, 0], 4, deadline=600).best

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.map(job, [None]))
""")
    assert output == "[0]\n"


def test_a_worker_shares_the_callers_manager_and_leaves_its_shared_memory():
    output = output_of("""
import multiprocessing
from multiprocessing.shared_memory import SharedMemory
from ocbas_gym import select_best

if __name__ == "__main__":
    block = SharedMemory(create=True, size=8)
    name = block.name
    with multiprocessing.Manager() as manager:
        calls = manager.list()
        def simulate(design, rng):
            calls.append(SharedMemory(name).size)
            return rng.normal(design), 1
        for study in range(2):
            select_best(simulate, [0, 5], 6, timeout=600)
        print(len(calls))
    block.unlink()
""")
    assert output == "12\n"


def test_a_worker_whose_memory_grows_keeps_its_simulator(monkeypatch):
    def work():
        from loky import process_executor

        return process_executor._MAX_MEMORY_LEAK_SIZE

    with workers.processes(1) as pool:
        assert pool.submit(work).result() > psutil.virtual_memory().total


def test_ctrl_z_stops_a_program_and_its_clock(folder):
    os.mkfifo(folder / "go")
    script = "echo $$ > pid; read line < go; echo 0"  # a shell that is forking cannot stop
    code = f"""
import os, pathlib, types
from ocbas_gym.support.parallel import programs
from ocbas_gym.support.parallel import suspension
suspension.time = types.SimpleNamespace(perf_counter=lambda: 1e4 * os.path.exists("later"))
add = programs.GROUPS.add
programs.GROUPS.add = lambda group: (add(group), pathlib.Path("begun").touch())
with suspension.sharing_the_terminal():
    finished = programs.run_program(["sh", "-c", {script!r}], None, timeout=0.05)
print(finished.timed_out, finished.seconds, finished.output)
"""
    options = {"process_group": 0, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **options) as run:
        wait_until(lambda: (folder / "begun").exists() and line_count(folder / "pid"))
        os.killpg(run.pid, signal.SIGTSTP)
        for pid in (run.pid, int((folder / "pid").read_text())):
            wait_until(lambda pid=pid: psutil.Process(pid).status() == psutil.STATUS_STOPPED)
        (folder / "later").touch()
        os.killpg(run.pid, signal.SIGCONT)
        (folder / "go").write_text("\n")
        assert run.communicate(timeout=300)[0] == "False 0.0 b'0\\n'\n"


def in_a_terminal(script, **options):
    """What `select_best` says of a program, when it is run in a terminal's foreground."""
    code = f"""
import fcntl, termios
from ocbas_gym import Command, SimulatorError, select_best
fcntl.ioctl(0, termios.TIOCSCTTY)
model = Command(["sh", "-c", "{script}; echo {{design}}.{{seed}} 1"], pattern="(.*) (?P<time>1)")
try:
    print(select_best(model, [1, 2], 6, **{options}).best)
except SimulatorError as error:
    print(error)
"""
    with contextlib.ExitStack() as stack:
        _, terminal = ends = pty.openpty()
        for end in ends:
            stack.callback(os.close, end)
        started = {"stdin": terminal, "start_new_session": True, "text": True, "timeout": 300}
        return subprocess.check_output([sys.executable, "-c", code], **started)


def test_a_guard_that_is_slow_to_start_still_notices_a_read_of_the_terminal(monkeypatch):
    monkeypatch.setattr(processes, "_GUARD", f"sleep 0.2; {processes._GUARD}")
    group = processes.Group()
    guard = psutil.Process(group.id)
    group.send(signal.SIGTTIN)
    wait_until(lambda: guard.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
    group.close()
    assert group.read_the_terminal


@pytest.mark.parametrize("options", [{"workers": 2}, {"timeout": 600}], ids=str)
def test_a_program_may_set_the_terminals_modes_and_one_that_reads_it_is_named(options):
    assert in_a_terminal("stty -echo </dev/tty; stty echo </dev/tty", **options) == "1\n"
    assert "tried to read from the terminal" in in_a_terminal("read x </dev/tty", **options)


@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("0::/", "memory.max"),
        ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_is_the_containers(folder, monkeypatch, group, file):
    (folder / "own").write_text(f"{group}\n")
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    monkeypatch.setattr(capacity, "_OWN_GROUPS", folder / "own")
    monkeypatch.setattr(capacity, "_GROUPS", folder)
    (folder / file).write_text("max\n")
    assert capacity.memory() == psutil.virtual_memory().total
    (folder / file).write_text("200000000\n")
    assert capacity.memory() == 200_000_000
    with pytest.raises(InputError, match="not workers=50"):
        select_best(lambda design, rng: (rng.random(), 1), [0, 1], 9, workers=50)
