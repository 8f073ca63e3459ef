"""What a release offers to outside programs: its commands, settings and routes.

Each function maps an owner (a command or a route) to what it `offers` and what it `requires`. A later
release keeps the promise if every owner still offers as much, and requires no more.
"""

from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

import typer

COMMANDS = {"dlm": "dlm.cli", "fusion-center": "service.cli", "sensor_client": "sensor_client.cli"}


def _entry(offers=(), requires=()):
    return {"offers": sorted(set(offers)), "requires": sorted(set(requires))}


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
