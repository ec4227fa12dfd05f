"""An exception or an exit that a user's script does not catch."""

import pytest

from support.program import run_python

SCRIPT = """
import atexit, sys
{before}
import pylpt_mpi
from pylpt_mpi._parallel.launcher import launched_as
rank = launched_as()[0]
sys.stdout.reconfigure(line_buffering=False, write_through=False)

def fail(*ranks):
    if rank in ranks:
        print("unflushed")
        raise KeyError("a" + " fault")

def box(**options):
    return pylpt_mpi.Box(1.0, 8, **options)

def pairs():
    from mpi4py import MPI
    return box(comm=MPI.COMM_WORLD.Split(min(rank, 1)))

{body}
"""
OWN_HOOK = "sys.excepthook = lambda *_: print('own hook')"
# Where some ranks never fail, the wait for them can only run out, so it may as well be short.
NO_WAIT = "from pylpt_mpi._run import alarm; alarm._PATIENCE_UNFORESEEN = 0.1; "
SHORT_TURNS = "pylpt_mpi._parallel.launcher.TIME_TO_SPEAK = {}; "


def script(body, before="", ranks=3, options=()):
    code = SCRIPT.format(before=before, body=body)
    return run_python(*options, "-c", code, ranks=ranks, timeout=60)


def assert_printed_once(process):
    assert process.returncode == 1, process.stderr
    assert process.stderr.count("KeyError: 'a fault'") == 1, process.stderr
    assert process.stderr.count("Traceback") == 1
    assert "unflushed" in process.stdout


@pytest.mark.parametrize(
    "body",
    [
        "box(); fail(1); box()",
        NO_WAIT + "box(); fail(1, 2); box()",
        NO_WAIT + "box(); fail(2)",
        SHORT_TURNS.format(0.1) + "fail(1); box()",
        "fail(0, 1, 2)",
        "from mpi4py import MPI; fail(0, 1, 2)",
        SHORT_TURNS.format(1.5) + "pairs(); fail(1, 2); box()",
    ],
    ids=["one", "two", "at the end", "before MPI", "all before MPI", "all before a box", "a group"],
)
def test_it_prints_once_and_ends_all_ranks(body):
    assert_printed_once(script(body))


def test_ranks_that_all_fail_exit_in_python_s_own_way():
    process = script("box(); atexit.register(print, 'tidied', flush=True); fail(0, 1, 2)")
    assert_printed_once(process)
    assert (process.stdout.count("unflushed"), process.stdout.count("tidied")) == (3, 3)


@pytest.mark.parametrize(
    "body", [NO_WAIT + "box(); fail(1); box()", "box(); fail(0, 1, 2)"], ids=["one", "all"]
)
def test_under_mpi4py_s_own_runner(body):
    assert_printed_once(script(body, options=("-m", "mpi4py")))


@pytest.mark.parametrize(("before", "after"), [(OWN_HOOK, "pass"), ("", OWN_HOOK)])
def test_a_user_s_hook_is_left_alone(before, after):
    process = script(f"{after}; box(); fail(0, 1)", before, ranks=2)
    assert (process.stdout.count("own hook"), process.stderr.count("Traceback")) == (2, 0)


def test_a_script_that_prints_through_the_hook_goes_on():
    body = "box()\ntry: fail(1)\nexcept KeyError: sys.excepthook(*sys.exc_info())\nbox()"
    process = script(body, ranks=2)
    assert (process.returncode, process.stderr.count("Traceback")) == (0, 1)


def test_an_interactive_session_goes_on():
    process = script("box(); fail(1)", ranks=2, options=("-i",))
    assert (process.returncode, process.stderr.count("Traceback")) == (0, 1)


def test_one_process_keeps_python_s_hook():
    process = script("box(); assert sys.excepthook is hook; fail(0)", "hook = sys.excepthook", 1)
    assert_printed_once(process)


def test_the_import_loads_no_library_and_sys_exit_can_still_be_pickled():
    body = """assert not {'mpi4py', 'numpy'} & set(sys.modules)
assert pickle.loads(pickle.dumps(sys.exit)) is sys.exit"""
    process = script(body, "import pickle", ranks=2)
    assert process.returncode == 0, process.stderr


IMPATIENT = "pylpt_mpi._run.uncaught._TIME_TO_FOLLOW = 0.2\n"


@pytest.mark.parametrize(
    ("before", "body", "status"),
    [
        ("", "box(); rank == 1 and sys.exit(7); box()", 7),
        ("", "box()\nif rank == 0: raise SystemExit(4)\nbox()", 4),
        ("", "pairs(); rank == 2 and sys.exit('a message'); box()", 1),
        ("from sys import exit as leave", "from mpi4py import MPI; rank or leave(5); box()", 5),
    ],
    ids=["sys.exit", "raise", "a message", "before a box"],
)
def test_a_failing_exit_on_one_rank_ends_the_job(before, body, status):
    process = script(f"{IMPATIENT}print('unflushed'); {body}", before)
    assert process.returncode == status, process.stderr
    assert process.stderr.count(f"an exit with status {status} on rank") == 1
    assert ("a message" in process.stderr) == ("a message" in body)
    assert "unflushed" in process.stdout and "Traceback" not in process.stderr


@pytest.mark.parametrize("first", ["box()", "from mpi4py import MPI"])
def test_ranks_that_all_exit_do_so_in_python_s_own_way(first):
    body = f"{first}; atexit.register(print, 'tidied', flush=True); time.sleep(rank / 4)"
    process = script(f"{body}; sys.exit(3)", "import time")
    assert (process.returncode, process.stdout.count("tidied")) == (3, 3)
    assert "ends the job" not in process.stderr and "ABORT" not in process.stderr


def test_a_status_of_0_and_a_caught_exit_end_nothing():
    body = """box()
try: sys.exit(2)
except SystemExit as caught: assert type(caught) is SystemExit and caught.code == 2
if rank == 1: sys.exit(0)
if rank == 2: raise SystemExit
time.sleep(0.8); print('went on')"""
    process = script(IMPATIENT + body, "import time")
    assert (process.returncode, process.stdout, process.stderr) == (0, "went on\n", "")


def test_an_exception_beside_an_exit_is_still_printed():
    assert_printed_once(script(NO_WAIT + "box(); fail(1); sys.exit(2)"))
