"""Spares Triton's interpreter two chores that have no effect, and take half of its time."""

import dataclasses
import functools
import importlib.util


@functools.cache
def hasten_interpreter():
    if not importlib.util.find_spec("triton"):
        return
    from triton.runtime import interpreter

    # It works out whether each integer operation overflows, but acts on that only when debugging.
    builder = interpreter.interpreter_builder
    builder.options = dataclasses.replace(builder.options, sanitize_overflow=builder.options.debug)

    # A launch swaps the language's functions for interpreted ones, and so does each call within it.
    call = interpreter.InterpretedFunction.__call__

    def call_without_swapping(function, *arguments, **options):
        if not function.fn.__module__.startswith("glmimaging"):
            return call(function, *arguments, **options)
        return function.rewrite()(*arguments, **options)

    interpreter.InterpretedFunction.__call__ = call_without_swapping

    # Older interpreters take int() of an array with one entry, which NumPy 2.4 refuses.
    patch = interpreter._patch_lang_tensor

    def patch_with_index(tensor, *scope):
        patch(tensor, *scope)
        tensor.__index__ = lambda self: int(self.handle.data.item())

    interpreter._patch_lang_tensor = patch_with_index
