"""What is public: the names in each `__all__`, and the flags. Run it to list them."""

import inspect
import re

import cptdsp
from cptdsp.cli.main import COMMANDS, cli

BLOCK_PROTOCOL = {*dir(cptdsp.KernelBlock), *dir(cptdsp.Source), "work", "kernel"}


def public_names(module=cptdsp):
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= public_names(value)
        else:
            found[f"{module.__name__}.{name}"] = value
    return found


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [inspect.Parameter(p.name, p.kind, default=p.default) for p in parameters]
    plain = [p for p in plain if p.name != "self"]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(plain)))


def described(name, value):
    """Yield a line for a name, and one for each public member that a class of ours defines."""
    if not inspect.isclass(value):
        yield name + signature(value)
        return
    has_own_init = inspect.isfunction(value.__init__)
    yield name + (signature(value.__init__) if has_own_init else "")
    # A mixin's members are pinned on each block that has them.
    exported = set(public_names().values()) - {cptdsp.Random}
    hidden_bases = [
        base
        for base in value.__mro__
        if base is value or (base.__module__.startswith("cptdsp") and base not in exported)
    ]
    members = {member for base in hidden_bases for member in vars(base)}
    is_shipped_block = issubclass(value, cptdsp.Block) and name.count(".") > 1
    for member in sorted(members - (BLOCK_PROTOCOL if is_shipped_block else set())):
        if not member.startswith("_"):
            found = inspect.getattr_static(value, member)
            yield f"{name}.{member}" + (signature(found) if inspect.isfunction(found) else "")


def flags():
    for name in COMMANDS:
        for parameter in cli.get_command(None, name).params:
            spellings = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"cptdsp {name} {spelling}" for spelling in spellings)


def surface():
    names = (line for name, value in public_names().items() for line in described(name, value))
    return [*names, *flags()]


if __name__ == "__main__":
    print("\n".join(surface()))
