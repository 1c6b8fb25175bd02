"""Output is written whole, or the exit code says that it was not."""

import errno
import io
import os
import subprocess
import sys

import pytest
from small_study import ECB

from eccc_jax.cli import main


class Device(io.RawIOBase):
    """An unbuffered stream that takes 100 bytes at a time, and fails once it has no room."""

    def __init__(self, room, failure):
        self.room, self.failure, self.taken = room, failure, b""

    def writable(self):
        return True

    def write(self, content):
        if len(self.taken) >= self.room:
            raise OSError(self.failure, os.strerror(self.failure))
        self.taken += bytes(content[:100])
        return len(content[:100])


def run_on(device, line, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(device, "utf-8", write_through=True))
        return main(line.split())


@pytest.mark.parametrize("form", ["table", "csv", "json", "latex"])
def test_short_writes_lose_nothing(command, monkeypatch, form):
    line, device = f"describe {ECB} --format {form}", Device(10**6, errno.ENOSPC)
    assert run_on(device, line, monkeypatch) == 0
    assert len(device.taken) > 200 and device.taken.decode() == command(line)[1]


@pytest.mark.parametrize("line", [f"describe {ECB}", f"describe {ECB} --format csv", "--help"])
@pytest.mark.parametrize(
    ("failure", "code"), [(errno.ENOSPC, 3), (errno.EPIPE, 141), (errno.EINVAL, 141)]
)
def test_a_stream_that_fails_halfway_sets_the_exit_code(monkeypatch, capsys, line, failure, code):
    assert run_on(Device(200, failure), line, monkeypatch) == code
    assert ("No space left" in capsys.readouterr().err) == (code == 3)


def test_a_workbook_on_a_full_disk_is_an_error_of_the_file(command, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", full)
    code, _, said = command(f"describe {ECB} --format excel --output table.xlsx")
    assert code == 3 and "No space left" in said


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_the_exit_code_survives_when_the_error_cannot_be_written_either(unbuffered):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        line = [sys.executable, "-m", "eccc_jax", "--version"]
        environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        assert subprocess.run(line, stdout=full, stderr=full, env=environment).returncode == 3
