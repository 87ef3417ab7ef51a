"""From a file to its results: all that the command does, for Python too.

    options → inputs → measurement → problem and plan → draws → folder

This module and `options` import nothing heavy, so that the command starts at once.
"""
