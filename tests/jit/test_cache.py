"""Stored kernels are reused wherever they are installed, and never after their code has changed."""

import sys
from types import ModuleType

import pytest

from ringodom.jit import notice, store

HELPERS = """
import numpy as np
from ringodom.kernels import inline
SCALE = 2
TABLE = np.array([1, 10])
@inline
def scaled(x):
    return x * SCALE + TABLE[1]
"""
KERNELS = """
from typing import NamedTuple
from ringodom.kernels import kernel
class Pair(NamedTuple):
    first: int
    second: int
@kernel
def run(pair):
    return helpers.scaled(pair.first) + 100
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_folders", lambda: [tmp_path])
    return tmp_path


@pytest.fixture
def install(folder, monkeypatch):
    """Import the two sources anew, as after an upgrade, and give the kernel's result."""

    def result(helpers=HELPERS, kernels=KERNELS, place="here"):
        modules = {name: ModuleType(name) for name in ("helpers", "kernels")}
        modules["kernels"].helpers = modules["helpers"]
        for (name, module), source in zip(modules.items(), (helpers, kernels), strict=True):
            monkeypatch.setitem(sys.modules, name, module)
            exec(compile(source, f"{place}/{name}.py", "exec"), vars(module))
        return modules["kernels"].run(modules["kernels"].Pair(3, 5))

    return result


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}


def test_a_changed_helper_constant_or_field_order_is_compiled_again(install):
    assert install() == 116
    assert install(helpers=HELPERS.replace("SCALE = 2", "SCALE = 3")) == 119
    assert install(helpers=HELPERS.replace("[1, 10]", "[1, 20]")) == 126
    assert install(helpers=HELPERS.replace("x * SCALE", "x + SCALE")) == 115
    assert install(kernels=KERNELS.replace("first: int\n    second", "second: int\n    first")) == 120


def test_a_moved_install_and_an_unrelated_edit_compile_nothing(install, folder):
    install()
    before = written(folder)
    assert before
    assert install(helpers="\nOTHER = 1\n" + HELPERS, place="elsewhere") == 116
    assert written(folder) == before


@pytest.mark.parametrize("kept", [0, 2000])
def test_a_file_cut_short_is_replaced(install, folder, kept):
    install()
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:kept])
    assert install() == 116
    assert all(store.read(path.name) for path in folder.iterdir())


def test_kernels_run_where_nothing_can_be_written(install, folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setattr(store, "_folders", lambda: [folder / "file" / "below"])
    assert install() == 116


def test_a_temporary_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(store.tempfile, "tempdir", str(tmp_path))
    [private] = store._private_temporary_folder()
    private.chmod(0o777)
    assert not list(store._private_temporary_folder())


def test_the_first_compilation_is_announced_and_a_stored_kernel_is_not(install, caplog, monkeypatch):
    monkeypatch.setattr(notice, "_kernels", 0)
    install()
    assert len(caplog.messages) == 1 and "compiling" in caplog.text
    monkeypatch.setattr(notice, "_kernels", 0)
    install()
    assert len(caplog.messages) == 1


def test_exported_kernels_are_found_as_a_wheels(install, folder, tmp_path_factory, monkeypatch):
    install()
    monkeypatch.setattr(store, "_BUILT", tmp_path_factory.mktemp("built"))
    store.export(store._BUILT)
    for path in folder.iterdir():
        path.unlink()
    assert install() == 116 and not written(folder)
