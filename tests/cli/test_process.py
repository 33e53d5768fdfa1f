"""The command as a process: its start, its streams and its signals."""

import os
import pty
import signal
import subprocess
import sys
import textwrap
import time

import pytest

import fcscore


@pytest.fixture
def scoring(program, samples):
    return [*program, "crps", samples / "ensemble.parquet", samples / "obs.parquet"]


def imported(command):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *command[1:]],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}


@pytest.mark.parametrize("words", [["--help"], ["crps", "--help"]])
def test_help_loads_no_numerical_library(program, words):
    assert not imported([*program, *words]) & {"numpy", "scipy", "pandas", "pyarrow"}


def test_the_ensemble_crps_loads_only_numpy_and_arrow(scoring):
    assert not imported(scoring) & {"scipy", "pandas.core", "numba", "matplotlib", "rich"}


def test_version(cli):
    assert cli("--version").out == f"fcscore {fcscore.__version__}\n"


def test_forecasts_come_through_standard_input_whatever_the_locale(program):
    ran = subprocess.run(
        [*program, "crps", "-", "--by", "site"],
        input="site,forecast,obs\nZürich,3,1\n".encode(),
        capture_output=True,
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    )
    assert (ran.stdout.decode(), ran.stderr) == ("model,site,n,crps\nstdin,Zürich,1,2.0\n", b"")


def test_a_terminal_gets_a_table(scoring):
    ours, theirs = pty.openpty()
    subprocess.run(scoring, stdout=theirs, check=True)
    assert "───" in os.read(ours, 4096).decode()


def test_a_closed_pipe_ends_quietly(scoring):
    reading, writing = os.pipe()
    os.close(reading)
    ran = subprocess.run(scoring, stdout=writing, stderr=subprocess.PIPE)
    assert (ran.returncode, ran.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_standard_output_is_a_failure_of_the_system(scoring):
    with open("/dev/full", "w") as full:
        ran = subprocess.run(scoring, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ran.returncode == 4 and "No space left" in ran.stderr and "Traceback" not in ran.stderr


def test_a_file_that_cannot_be_finished_leaves_nothing(scoring, tmp_path):
    limited = ["sh", "-c", 'ulimit -f 8; exec "$@"', "sh", *scoring, "--cases", tmp_path / "c.csv"]
    ran = subprocess.run(limited, capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, list(tmp_path.iterdir())) == (4, "", [])
    assert "c.csv" in ran.stderr and "Traceback" not in ran.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_and_removes_its_unfinished_file(scoring, tmp_path, number):
    stalled = (
        "import signal, time, fcscore.engine.case_diagnostics as t, fcscore.cli.main as m;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "t.CaseDiagnostics.conclude = lambda *_: time.sleep(60); m.main()"
    )
    command = [sys.executable, "-c", stalled, *scoring[3:], "--cases", tmp_path / "c.csv"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    while not any(path.stat().st_size for path in tmp_path.iterdir()) and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(number)
    assert process.communicate() == (b"", b"")
    assert (process.returncode, list(tmp_path.iterdir())) == (128 + number, [])


def stopped_in(setup, arguments, folder):
    """Run the command after `setup`, whose `stop()` sends it SIGTERM."""
    script = (
        "import os, signal, time, fcscore.cli.main as main\n"
        "def stop(): os.kill(os.getpid(), signal.SIGTERM)\n"
        f"{textwrap.dedent(setup)}\nmain.main()"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, cwd=folder, timeout=40
    )
    return ran.returncode, ran.stdout, ran.stderr, os.listdir(folder)


def test_a_signal_unwinds_the_main_thread_during_a_native_call(scoring, tmp_path):
    setup = """
    import hashlib, threading, fcscore.api.evaluate as e, fcscore.engine.case_diagnostics as t
    def for_an_hour(*_):
        threading.Timer(0.05, stop).start()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
    def watched(*arguments, execute=e.execute):
        try:
            execute(*arguments)
        except BaseException as error:
            print(error, error.exit_status, flush=True)
            raise
    t.CaseDiagnostics.conclude, e.execute = for_an_hour, watched
    """
    ran = stopped_in(setup, [*scoring[3:], "--cases", "c.csv"], tmp_path)
    assert ran == (143, b"SIGTERM 143\n", b"", [])


def test_a_signal_that_is_lost_in_a_finaliser_comes_again_and_spares_the_clean_up(tmp_path):
    setup = """
    class Doomed:
        def __del__(self):
            stop(), time.sleep(60)
    def run():
        try:
            Doomed()
            time.sleep(60)
        finally:
            stop(), time.sleep(0.25), print("clean", flush=True)
    main._run = run
    """
    assert stopped_in(setup, [], tmp_path) == (143, b"clean\n", b"", [])


def test_a_signal_that_a_library_turns_into_an_error_keeps_its_status(tmp_path):
    setup = """
    import fcscore.cli.terminal as t
    def choose_format(self, name):
        try:
            stop(), time.sleep(60)
        except BaseException:
            raise ImportError("initialisation failed") from None
    t.Console.choose_format = choose_format
    """
    assert stopped_in(setup, ["scores"], tmp_path) == (143, b"", b"", [])
