"""What a release offers to outside programs: its Python names, commands, settings and routes.

Each function maps an owner (a callable, a command, a route) to what it `offers` and what it `requires`. A later
release keeps the promise if every owner still offers as much, and requires no more.
"""

import dataclasses
import inspect
from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

COMMANDS = {"dlm": "dlm.cli", "fusion-center": "service.cli", "sensor_client": "sensor_client.cli"}
_PLAIN = (bool, int, float, str, type(None))


def _entry(offers=(), requires=()):
    return {"offers": sorted(set(offers)), "requires": sorted(set(requires))}


def signature(function):
    offers, requires = [], []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) or each.name == "self":
            continue
        offers.append(each.name)
        if each.kind is not each.KEYWORD_ONLY:
            offers.append(f"{each.name} at {place}")
        if each.default is each.empty:
            requires.append(each.name)
        elif isinstance(each.default, _PLAIN):
            offers.append(f"{each.name}={each.default!r}")
    return _entry(offers, requires)


def _is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("dlm", "sensor_client")


def _class(name, kind):
    """Its fields and members, the classes that catch it if it is an error, and each method's signature."""
    members = {key for base in kind.__mro__ if _is_ours(base) for key in vars(base)}
    members = {key for key in members if not key.startswith(("_", "model_"))}
    own = _entry()
    if issubclass(kind, BaseModel):
        own = _entry(
            kind.model_fields, (key for key, each in kind.model_fields.items() if each.is_required())
        )
    elif _is_ours(kind.__init__) or issubclass(kind, tuple):
        own = signature(kind)
    offers = [*own["offers"], *(f".{key}" for key in members)]
    if dataclasses.is_dataclass(kind):
        offers += [f".{field.name}" for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    if issubclass(kind, Exception):
        offers += [f"is a {base.__name__}" for base in kind.__mro__[1:-3]]
    offers += [key for key in ("__enter__", "__len__", "__iter__") if _is_ours(getattr(kind, key, None))]
    found = {name: _entry(offers, own["requires"])}
    for key in members:
        if inspect.isroutine(member := getattr(kind, key, None)) and callable(member):
            found[f"{name}.{key}"] = signature(member)
    return found


def python_names(names):
    """For names such as "dlm.bounds:rms_bound_m". One that is gone is left out."""
    found = {}
    for name in names:
        module, _, attribute = name.partition(":")
        if not hasattr(import_module(module), attribute):
            continue
        thing = getattr(import_module(module), attribute)
        if inspect.isclass(thing) and _is_ours(thing):
            found |= _class(name, thing)
        elif inspect.isfunction(thing):
            found[name] = signature(thing)
        elif isinstance(thing, tuple | dict):
            found[name] = _entry(each for each in thing if isinstance(each, str))
        else:
            found[name] = _entry()
    return found


def _choices(hint):
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for inner in get_args(hint) for choice in _choices(inner)]


def _command(name, command):
    offers, requires = [], []
    hints = get_type_hints(command.callback) if command.callback else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        flags = (
            [f"argument {arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
        )
        offers += flags
        requires += flags[:1] if each.required else []
        offers += [f"{flags[0]} {choice}" for choice in _choices(hints.get(each.name))]
        offers += [f"{flags[0]} from ${each.envvar}"] if each.envvar else []
        offers += [f"{flags[0]} repeats"] if each.multiple or each.nargs == -1 else []
        offers += [f"{flags[0]} takes no value"] if getattr(each, "is_flag", False) else []
    found = {name: _entry(offers, requires)}
    for word, inner in getattr(command, "commands", {}).items():
        found |= _command(f"{name} {word}", inner)
    return found


def commands():
    """Every command's flags, the center's `FUSION_*` settings, and the names of the experiments."""
    from dlm.evaluation.catalog import EXPERIMENTS, GROUPS
    from service.settings import Settings

    found = {"settings": _entry(Settings.model_fields), "experiments": _entry([*EXPERIMENTS, *GROUPS])}
    for name, module in COMMANDS.items():
        found |= _command(name, typer.main.get_command(import_module(module).app))
    return found


def _fields(schema, document, path):
    """Each field below `schema` as a dotted path, and whether its object requires it."""
    if "$ref" in schema:
        yield from _fields(document["components"]["schemas"][schema["$ref"].split("/")[-1]], document, path)
    choices = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    for each in choices[1:]:  # nobody has to take a further choice
        yield from ((name, False) for name, _ in _fields(each, document, path))
    inner = [*choices[:1], *schema.get("allOf", ())]
    for each in (*inner, schema.get("items"), schema.get("additionalProperties")):
        if isinstance(each, dict):
            yield from _fields(each, document, path)
    for key, each in schema.get("properties", {}).items():
        yield f"{path}.{key}", key in schema.get("required", ())
        yield from _fields(each, document, f"{path}.{key}")


def routes(document):
    """From an OpenAPI document: each route's parameters, statuses, and the fields that it takes and gives."""
    found = {}
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            taken = [(each["name"], each.get("required")) for each in route.get("parameters", ())]
            for media in route.get("requestBody", {}).get("content", {}).values():
                taken += _fields(media.get("schema", {}), document, "body")
            offers = [name for name, _ in taken]
            for status, answer in route["responses"].items():
                offers.append(status)
                for media in answer.get("content", {}).values():
                    offers += [name for name, _ in _fields(media.get("schema", {}), document, status)]
            found[f"{method.upper()} {path}"] = _entry(offers, (name for name, needed in taken if needed))
    return found


def broken(released, current):
    """Each way in which `current` fails a program that was written against `released`."""
    faults = []
    for owner, was in released.items():
        if (now := current.get(owner)) is None:
            faults.append(f"{owner} is gone")
            continue
        faults += [f"{owner} has lost: {each}" for each in was["offers"] if each not in now["offers"]]
        for each in set(now["requires"]) - set(was["requires"]):
            holder = each.rpartition(".")[0]
            if holder in ("", "body", *was["offers"]):  # a new optional object may require what it likes
                faults.append(f"{owner} now requires: {each}")
    return faults
