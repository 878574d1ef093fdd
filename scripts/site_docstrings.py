"""Gives mkdocstrings each docstring as `help` shows it."""

import inspect

import griffe

import gridrel


class AsHelpShowsThem(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        if obj.path == "gridrel.model.settings.Settings":  # it is completed on import
            obj.docstring.value = inspect.getdoc(gridrel.Settings)
        # Only under the plural heading are the lines taken as code.
        obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
