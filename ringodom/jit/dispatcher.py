"""What a kernel's name stands for: the object that picks machine code by the types of a call's arguments."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher

from .cache import KernelCache
from .machine_code import link


class Dispatcher(CPUDispatcher):
    """Numba's, but it links stored machine code without starting the compiler.

    A call with types that have been seen runs none of this: Numba's C code finds them in its table.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._cache = KernelCache(self)
        self._in_table: dict[tuple[Any, ...], Callable[..., Any]] = {}  # by argument types

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Callable[..., Any]:
        """Numba calls this for types that are not in the table, and then calls the result."""
        argument_types = tuple(map(self._type_of, arguments))
        with global_compiler_lock:
            function = self._in_table.get(argument_types) or self._link_stored(argument_types)
        return function or super()._compile_for_args(*arguments, **keywords)  # type: ignore[misc]

    def add_overload(self, cres: Any) -> None:
        """Numba calls this with what it has compiled or loaded, also on behalf of another kernel that calls this."""
        argument_types = tuple(cres.signature.args)
        self.overloads[argument_types] = cres
        self._add_to_table(argument_types, cres.entry_point)

    def _link_stored(self, argument_types: tuple[Any, ...]) -> Callable[..., Any] | None:
        code = self._cache.machine_code(argument_types)
        function = code and link(code, self.py_func.__name__)
        if function:
            self._add_to_table(argument_types, function)
        return function

    def _add_to_table(self, argument_types: tuple[Any, ...], function: Callable[..., Any]) -> None:
        if argument_types not in self._in_table:  # a second entry would make the call ambiguous
            self._in_table[argument_types] = function
            self._insert([each._code for each in argument_types], function, False)  # type: ignore[attr-defined]

    def _type_of(self, argument: Any) -> Any:
        return types.Omitted(argument.value) if isinstance(argument, OmittedArg) else self.typeof_pyval(argument)
