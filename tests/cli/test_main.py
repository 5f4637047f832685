import os
import subprocess
import sys

import pytest

import daskextremes as dx
from daskextremes.cli import demo, main


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "daskextremes", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "daskextremes.cli.fit" in imported
    assert not imported & {"numpy", "pandas", "xarray", "dask", "numba", "rich", "scipy"}
    assert "levels" in result.stdout


@pytest.mark.parametrize(
    "command", ["analyse", "demo", "fit", "levels", "simulate", "ingest", "catalog"]
)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: daskextremes {command}")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (dx.InputError("Site a is odd."), 2, "Error: Site a is odd.\n"),
        (dx.FitError("No block converged."), 1, "Error: No block converged.\n"),
        (MemoryError(), 1, "Error: There is not enough memory for this request.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_each_failure_has_its_status_and_one_line(run, monkeypatch, error, status, message):
    def fail(_):
        raise error

    monkeypatch.setattr(demo, "_run", fail)
    assert vars(run("demo", status=status)) == {"out": "", "err": message}


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("", "COMMAND"),
        ("fit absent.csv", "absent.csv"),
        ("fit a.csv --thresh 0.5", "--thresh"),
        ("fit a.csv --threshold 85", "--threshold"),
        ("fit a.csv --blocks 0", "--blocks"),
        ("fit a.csv --penalty much", "--penalty"),
        ("fit a.csv --workers 0", "--workers"),
        ("fit a.csv --cluster slurm", "--cluster"),
        ("fit a.csv --cluster kubernetes", "--image"),
        ("fit a.csv --cluster kubernetes --image i --memory 2GB", "--memory"),
        ("fit a.csv --cluster kubernetes --image i --adapt 5:2", "--adapt"),
        ("fit a.csv --cluster kubernetes --image i --adapt 1:2 --workers 2", "--adapt"),
        ("fit a.csv --cluster tcp://127.0.0.1:1 --workers 2", "--workers"),
        ("fit a.csv --image i", "--image"),
        ("fit a.csv --out nowhere/fit.zarr", "nowhere"),
        ("fit a.zarr --out ./a.zarr/ --overwrite", "also uses a.zarr"),
        ("fit a.zarr --out b.zarr --checkpoint b.zarr/work", "also uses b.zarr/work"),
        ("levels absent.zarr --period 50", "absent.zarr"),
        ("levels fit.zarr", "--period"),
        ("levels fit.zarr --period nan", "--period"),
        ("levels fit.zarr --period 50 --at 2050", "--at"),
        ("levels fit.zarr --period 50 --out levels.png", "levels.png"),
    ],
)
def test_bad_input_is_named_in_one_line(refused, command, complaint):
    assert complaint in refused(command)


def test_a_reader_that_stops_early_causes_no_traceback():
    arguments = ["simulate", "--grid", "3x3", "-n", "5000", "--alpha", "1", "--phi", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "daskextremes", *arguments], **pipes) as process:
        assert process.stdout.readline().startswith("time,")
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 141


@pytest.mark.parametrize(("ending", "status"), [("return 0", 0), ("return 2", 2), ("1 / 0", 1)])
def test_the_quick_exit_loses_no_output_and_no_status(ending, status):
    program = f"""
import atexit, threading
from daskextremes.process import run_and_exit

def command():
    atexit.register(print, "handler", end="")
    threading.Timer(0.1, print, ["thread"], {{"end": " "}}).start()
    print("command", end=" ")
    {ending}

run_and_exit(command)
"""
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=buffered, check=False
    )
    assert (done.returncode, done.stdout) == (status, "command thread handler")
    assert ("ZeroDivisionError" in done.stderr) == (status == 1)
