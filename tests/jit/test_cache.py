"""Stored kernels are reused wherever they are installed, and never after their code has changed."""

import subprocess
import sys
from contextlib import suppress
from types import ModuleType
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ringodom.jit import notice, run_time, store
from ringodom.jit.argument_types import describe, quick_key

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
ARRAYS = """
import numpy as np
from ringodom.kernels import kernel
@kernel
def doubled(values, factor=2):
    if not len(values):
        raise ValueError("is empty")
    result = np.empty(len(values), np.float32)
    for i in range(len(values)):
        result[i] = factor * values[i]
    return result
@kernel
def first_doubled(values):
    return doubled(values, 2)[0]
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


@pytest.fixture
def import_arrays(folder, monkeypatch):
    def imported():
        module = ModuleType("arrays")
        monkeypatch.setitem(sys.modules, "arrays", module)
        exec(compile(ARRAYS, "arrays.py", "exec"), vars(module))
        return module

    return imported


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}


def test_a_changed_helper_constant_or_field_order_is_compiled_again(install):
    assert install() == 116
    assert install(helpers=HELPERS.replace("SCALE = 2", "SCALE = 3")) == 119
    assert install(helpers=HELPERS.replace("[1, 10]", "[1, 20]")) == 126
    assert install(helpers=HELPERS.replace("x * SCALE", "x + SCALE")) == 115
    assert install(kernels=KERNELS.replace("first: int\n    second", "second: int\n    first")) == 120


def test_a_changed_type_of_numba_is_compiled_again(install):
    rounded = HELPERS.replace("SCALE = 2", "import numba; KIND = numba.int8").replace("x * SCALE", "KIND(100 * x)")
    assert install(helpers=rounded) == 154
    assert install(helpers=rounded.replace("int8", "int16")) == 410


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


def test_stored_machine_code_runs_without_the_compiler_and_serves_it_later(import_arrays):
    values = np.arange(1.0, 5.0)
    calls = [(values, 2), (values[::2], 3), (values.astype(np.int32),)]
    compiled = import_arrays()
    for arguments in calls:
        compiled.doubled(*arguments)

    stored = import_arrays()
    assert [stored.doubled(*arguments).tolist() for arguments in calls] == [[2, 4, 6, 8], [3, 9], [2, 4, 6, 8]]
    assert stored.doubled(values, factor=5).dtype == np.float32
    with pytest.raises(ValueError, match="is empty"):
        stored.doubled(values[:0], 2)
    assert not stored.doubled.dispatcher.overloads  # which is where the compiler keeps what it knows

    assert stored.first_doubled(values) == 2
    assert stored.doubled.dispatcher.overloads and stored.doubled(values, 2)[1] == 4


def test_a_kernel_that_needs_an_undefined_symbol_is_left_to_numba(install, folder, monkeypatch):
    install()
    monkeypatch.setattr(run_time, "defines", lambda symbol: symbol != "PyArg_UnpackTuple")
    assert install() == 116 and sys.modules["kernels"].run.dispatcher.overloads


WITHOUT_NUMBA = """
import sys
import numpy as np
import arrays
assert arrays.doubled(np.ones(2)).tolist() == [2, 2]
try:
    arrays.doubled(np.ones(0))
except ValueError as error:
    print(error)
print("numba" in sys.modules)

import numba
assert numba.njit(lambda values: values[::-1].copy())(arrays.doubled(np.arange(2.0))).tolist() == [2, 0]
"""


def test_a_stored_kernel_needs_no_import_of_numba_and_does_not_spoil_a_later_one(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "arrays.py").write_text(ARRAYS)
    command = [sys.executable, "-c", WITHOUT_NUMBA]
    outputs = [subprocess.check_output(command, cwd=tmp_path, text=True).splitlines() for _ in range(2)]
    assert outputs == [["is empty", "True"], ["is empty", "False"]]


class Named(NamedTuple):
    value: object


@st.composite
def arrays(draw):
    dtype = draw(st.sampled_from(["f4", "f8", "i8", "?", [("a", "i8")], [("b", "i8")]]))
    array = np.zeros(draw(st.sampled_from([(4,), (1, 4), (4, 4)])), dtype)
    array = draw(st.sampled_from([array, array[:], array.T, array[..., ::2]]))
    array.flags.writeable = draw(st.booleans())
    return array


VALUES = arrays() | st.sampled_from([None, True, 1, 1.0, np.float32(1), np.float64(1), np.int32(1), np.uint64(1)])


@given(st.lists(VALUES | st.tuples(VALUES) | st.builds(Named, VALUES), min_size=20, max_size=20))
def test_arguments_share_machine_code_only_if_numba_gives_them_one_type(values):
    for key_of in (quick_key, describe):
        types = {}
        for value in values:
            assert types.setdefault(key_of(value), numba.typeof(value)) == numba.typeof(value)


def test_an_integer_beyond_64_signed_bits_leaves_no_code_that_misreads_the_others(import_arrays):
    arrays = import_arrays()
    with suppress(OverflowError):
        arrays.doubled(np.ones(1), 2**63)
    assert arrays.doubled(np.ones(1), -2).tolist() == [-2]


def test_an_argument_whose_type_depends_on_its_content_is_refused(import_arrays):
    with pytest.raises(TypeError, match="not list"):
        import_arrays().doubled([1.0])
