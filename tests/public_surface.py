"""What is public: the names in each `__all__`, from the top package down."""

import inspect

import cptdsp


def public_names(module=cptdsp):
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= public_names(value)
        else:
            found[f"{module.__name__}.{name}"] = value
    return found
