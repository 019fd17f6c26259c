"""The public surface as plain data, and what a later surface has lost of an earlier one.

At a release, `python -m tests.promises.surface > tests/promises/released.yaml` renews the record.
"""

import inspect

import click
import yaml

import mabs_dask
from mabs_dask.cli import mabs

_POSITIONAL = ("positional-only", "positional or keyword", "argument")
_VARIADIC = ("variadic positional", "variadic keyword")


def surface():
    """By public name: a class's ancestors, or the parameters of a function or a command."""
    found = {}
    for module in (mabs_dask, mabs_dask.report):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = describe(getattr(module, name))
    return found | commands("mabs", mabs)


def describe(thing):
    if inspect.isclass(thing):
        return {"ancestors": [base.__name__ for base in thing.__mro__[1:]]}
    if not callable(thing):
        return {"ancestors": [type(thing).__name__]}
    return {
        "parameters": [
            {"name": each.name, "kind": each.kind.description}
            | ({} if each.default is each.empty else {"default": repr(each.default)})
            for each in inspect.signature(thing).parameters.values()
        ]
    }


def commands(name, command):
    found = {name: {"parameters": [flag for each in command.params for flag in _flags(each)]}}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            found |= commands(f"{name} {child}", command.get_command(context, child))
    return found


def _flags(parameter):
    """One entry for each spelling."""
    info = parameter.to_info_dict()
    facts = {"kind": "switch" if info.get("is_flag") else info["param_type_name"]}
    if not parameter.required:
        facts["default"] = repr(info["default"])
    if parameter.multiple or parameter.nargs == -1:
        facts["several"] = True
    if "choices" in info["type"]:
        facts["choices"] = list(info["type"]["choices"])
    return [{"name": name} | facts for name in (*parameter.opts, *parameter.secondary_opts)]


def losses(released, present):
    """Each way in which a call that worked on `released` may fail or differ on `present`."""
    for name, then in released.items():
        if name not in present or then.keys() != present[name].keys():
            yield f"{name} is gone"
        elif "ancestors" in then:
            for lost in set(then["ancestors"]) - set(present[name]["ancestors"]):
                yield f"{name} is no longer a {lost}"
        else:
            for loss in _lost_parameters(then["parameters"], present[name]["parameters"]):
                yield f"{name}: {loss}"


def _lost_parameters(released, present):
    by_name = {each["name"]: each for each in present}
    for then in released:
        name = then["name"]
        if (now := by_name.pop(name, None)) is None:
            yield f"{name} is gone"
            continue
        if now["kind"] != then["kind"] and now["kind"] != "positional or keyword":
            yield f"{name} is now {now['kind']}"
        elif then["kind"] in _POSITIONAL and _place(present, now) != _place(released, then):
            yield f"{name} has moved"
        if "default" in then and now.get("default") != then["default"]:
            yield f"{name} no longer defaults to {then['default']}"
        if then.get("several") and not now.get("several"):
            yield f"{name} no longer takes several values"
        if lost := set(then.get("choices", ())) - set(now.get("choices", then.get("choices", ()))):
            yield f"{name} no longer takes {', '.join(sorted(lost))}"
    for name, new in by_name.items():
        if "default" not in new and new["kind"] not in _VARIADIC:
            yield f"{name} is new and required"


def _place(parameters, one):
    return [each for each in parameters if each["kind"] in _POSITIONAL].index(one)


if __name__ == "__main__":
    print(yaml.safe_dump(surface(), sort_keys=False, default_flow_style=None, width=200), end="")
