"""What the solvers' own code does to the process: it prints, and it holds the interpreter's lock."""

import ctypes
import os
import signal
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from support import run, start

import fmjax as fm
from fmjax._decision import extremes
from fmjax._runtime import helper

CHATTER = "HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();"


def test_the_mixed_integer_solver_prints_nothing_and_other_output_survives(capfd, monkeypatch):
    from scipy import optimize

    def talkative(*arguments, milp=optimize.milp, **named):
        ctypes.CDLL(None).puts(CHATTER.encode())
        os.write(1, b"mine\n")
        return milp(*arguments, **named)

    monkeypatch.setattr(optimize, "milp", talkative)
    for pattern, expected in ((extremes._HIGHS_CHATTER, {"mine"}), (b"nothing", {"mine", CHATTER})):
        monkeypatch.setattr(extremes, "_HIGHS_CHATTER", pattern)
        fm.extreme_ranks(fm.Additive(4), np.random.default_rng(0).random((12, 4)))
        assert set(capfd.readouterr().out.splitlines()) == expected


def data_to_fit(path, n):
    x = np.random.default_rng(0).random((2000, n))
    np.savetxt(path, np.column_stack([x, np.sort(x)[:, n // 2]]), delimiter=",")
    return path


def test_a_signal_ends_a_long_solve_and_its_helper(tmp_path):
    process = start("fit", data_to_fit(tmp_path / "t.csv", 12))
    while not (busy := [child for child in psutil.Process(process.pid).children() if child.cpu_times().user > 2]):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    # The helper shares the pipe for errors, so that closes only once both have gone.
    assert process.communicate(timeout=30)[1] == ""
    assert process.returncode == 128 + signal.SIGTERM
    assert not busy[0].is_running() or busy[0].status() == psutil.STATUS_ZOMBIE


def test_the_helper_gives_the_same_fit_and_reports_its_own_end(tmp_path, monkeypatch):
    command = "fit", data_to_fit(tmp_path / "t.csv", 3), "--json"
    expected = run(*command).stdout
    monkeypatch.setattr("fmjax._families.quadratic._MOST_QUICK_UNKNOWNS", 0)
    monkeypatch.setattr(helper, "_is_wanted", True)
    monkeypatch.setattr(helper, "_helper", None)
    assert run(*command).stdout == expected
    with pytest.raises(ZeroDivisionError):
        helper.interruptibly(divmod, 1, 0)
    helper._helper.kill()
    assert "solver's process ended with status -9" in run(*command, status=1).stderr
    with suppress(BrokenPipeError):
        helper._helper.stdin.close()
