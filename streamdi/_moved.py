"""Module paths that pickles of earlier releases name, and where their classes are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "streamdi.connectors._readings": "streamdi.connectors.payloads.readings",
    "streamdi.connectors._source": "streamdi.connectors.feed.source",
    "streamdi.inference.delay": "streamdi.inference.evidence.delay",
    "streamdi.inference.drift_detector": "streamdi.inference.drift.detector",
    "streamdi.inference.influence_test": "streamdi.inference.evidence.influence_test",
    "streamdi.inference.reset": "streamdi.inference.drift.reset",
    "streamdi.monitor.graph_report": "streamdi.reports",
    "streamdi.monitor.report": "streamdi.reports",
}


class _MovedModules:
    """An import finder and loader, asked only once every other has failed."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = vars(import_module(_MOVED[module.__name__]))
        vars(module).update({name: cls for name, cls in home.items() if isinstance(cls, type)})


def install() -> None:
    sys.meta_path.append(_MovedModules())
