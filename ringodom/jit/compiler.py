"""Compiling with Numba. Only a kernel that has no stored machine code imports this."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from . import lane_code, notice  # noqa: F401  (the first teaches Numba the functions of `lanes`)
from .machine_code import MachineCode


def dispatcher_of(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return CPUDispatcher(function, targetoptions=options)


def compile_for(dispatcher: Any, arguments: tuple[Any, ...]) -> tuple[Callable[..., Any], MachineCode | None]:
    """A function that does not check its arguments' types, and its machine code if another process can use that."""
    notice.compiling()
    argument_types = tuple(numba.typeof(argument) for argument in arguments)
    function = dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    holds_addresses = compiled.library.has_dynamic_globals
    return function, None if holds_addresses else _machine_code_of(compiled)


def _machine_code_of(compiled: Any) -> MachineCode:
    module = compiled.library._get_module_for_linking()
    declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    environments = [compiled.environment, *compiled._find_referenced_environments()]  # its own, and its callees'
    return MachineCode(
        compiled.library._get_compiled_object(),
        compiled.fndesc.llvm_cpython_wrapper_name,
        {environment.env_name: list(environment.consts) for environment in environments},
        [name for name in declared if not name.startswith("llvm.")],  # those became instructions
    )
