"""Import paths of release 0.1.0 whose modules now live elsewhere. Each still imports, as a thin module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_HOMES = {  # the package that now holds them: their released paths
    "base": "arrays command samples schema text",
    "calibration": "clocks methods.references",
    "formats": "recordings.clock recordings.encoding recordings.npy recordings.opening recordings.options "
    "recordings.raw recordings.recording recordings.sigmf recordings.sigmf_meta recordings.sigmf_writer "
    "recordings.storage recordings.wav",
    "frontend": "receiver stage1 tables window",
    "io": "export plots survey",
    "methods.baselines": "methods.chen methods.dpd methods.toa_cs methods.toa_mf",
    "model": "capture explanation geography parameters result site site_file",
    "solvers": "grid",
}
MOVED = {
    **{old: f"{home}.{old.rpartition('.')[2]}" for home, paths in _HOMES.items() for old in paths.split()},
    "methods.refined.accounts": "methods.refined.hypotheses",
    "methods.refined.arrivals": "frontend.channels",
    "offline": "recordings.shared",
    "tracking.settings": "model.track_settings",
}


def _new_path(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"dlm.{old}."):
            return f"dlm.{new}{name.removeprefix(f'dlm.{old}')}"
    return None


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        new = _new_path(name)
        return ModuleSpec(name, self, loader_state=new) if new and find_spec(new) else None

    def exec_module(self, module: ModuleType) -> None:
        """Both paths give the same module, so that a class is one class and a patch shows in both."""
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    sys.meta_path.insert(0, _Finder())
