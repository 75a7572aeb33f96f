"""What a kernel's name stands for: the object that picks machine code by the types of a call's arguments."""

import inspect
from collections.abc import Callable, Hashable
from functools import cached_property, update_wrapper
from threading import RLock
from typing import Any

from numpy import ndarray

from . import cache
from .argument_types import NUMBERS, describe, quick_key
from .machine_code import link

_lock = RLock()


class Kernel:
    """`py_func`, `targetoptions` and `_numba_type_` are what Numba reads of a kernel that another one calls."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.targetoptions = options
        self._parameter_count = function.__code__.co_argcount
        self._by_key: dict[Hashable, Callable[..., Any]] = {}
        self._by_types: dict[str, Callable[..., Any]] = {}  # several keys can stand for the same types

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != self._parameter_count:
            arguments = self._all_by_position(arguments, keywords)

        # A scan makes about a hundred calls, so the two usual cases of `quick_key` are written out.
        key = []
        for argument in arguments:
            kind = type(argument)
            if kind is ndarray:
                key.append((argument.dtype, argument.ndim, argument.flags.num))
            else:
                key.append(kind if kind in NUMBERS else quick_key(argument))  # type: ignore[arg-type]
        function = self._by_key.get(tuple(key))
        if function is None:
            function = self._by_key[tuple(key)] = self._function_for(arguments)
        return function(*arguments)

    def __reduce__(self) -> str:
        """Pickled by name, as a function is."""
        return self.py_func.__qualname__

    @cached_property
    def dispatcher(self) -> Any:
        """Numba's own object for this kernel, which compiles it."""
        from .compiler import dispatcher_of

        return dispatcher_of(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def _all_by_position(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
        bound.apply_defaults()
        return bound.args

    def _function_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        argument_types = describe(arguments)
        with _lock:
            if argument_types not in self._by_types:
                entry = cache.entry_name(self, argument_types)
                self._by_types[argument_types] = self._linked(entry) or self._compiled(entry, arguments)
        return self._by_types[argument_types]

    def _linked(self, entry: str) -> Callable[..., Any] | None:
        code = cache.load(entry)
        return code and link(code, self.py_func.__name__)

    def _compiled(self, entry: str, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        from .compiler import compile_for

        function, code = compile_for(self.dispatcher, arguments)
        if code is not None:
            cache.save(entry, code)
        return function
