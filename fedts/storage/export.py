"""A model without its clients: shared weights and settings, to hand to a site that is new."""

import json
from dataclasses import replace
from pathlib import Path

from fedts.data.options import ReadOptions
from fedts.errors import StorageError
from fedts.files import PathLike, output_folder, recover_folder, user_path
from fedts.inference.fitted import Fitted
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage import model as whole
from fedts.storage.formats import check_stamp, damaged, read_bundle, reading, stamp

INDEX, VERSION = "export.json", 1
RESULT, RESULT_VERSION = "run.json", 1
# These say what the model's steps and values are. The others only describe the first table.
_KEPT_READING = ("freq", "tz", "duplicates", "absent")


def export(fitted: Fitted, path: PathLike) -> None:
    """Write the shared weights and the spec, and nothing of any client, note or round."""
    fitted.check_shared()
    if (user_path(path) / whole.INDEX).exists():
        raise StorageError(f"{path} holds a whole model, with its data. Export to another folder.")
    spec = _for_any_table(fitted.spec)
    index = {"run": whole.run_id(spec, fitted.shared), "spec": spec.to_dict()}
    with output_folder(path, kind="export") as folder:
        (folder / INDEX).write_text(json.dumps(stamp("export", VERSION, index), indent=1))
        whole.write_shared(folder, fitted)


def open_model(path: PathLike) -> Fitted:
    """Load a saved model; or, with no clients, an export or the result of a deployment."""
    folder = user_path(path)
    recover_folder(folder)
    if not (folder / whole.INDEX).exists():
        if (folder / INDEX).exists():
            return _exported(folder)
        for result in (folder, folder / "result", folder / "coordinator" / "result"):
            if (result / RESULT).exists() and (result / whole.SHARED).exists():
                return _result(result)
    return whole.load(path)


def _exported(folder: Path) -> Fitted:
    with reading(folder / INDEX):
        index = json.loads((folder / INDEX).read_bytes())
        check_stamp(index, "export", VERSION, folder / INDEX)
        return Fitted(*whole.read_shared(folder / INDEX, index), [])


def _result(folder: Path) -> Fitted:
    with reading(folder / RESULT):
        run = json.loads((folder / RESULT).read_bytes())
        check_stamp(run, "deployment", RESULT_VERSION, folder / RESULT)
        model = Hybrid(_for_any_table(ModelSpec.from_dict(run["spec"])))
        shared = read_bundle(folder / whole.SHARED, "shared", RESULT_VERSION)[1]["weights"]
        if shared.shape != (model.size,):
            raise damaged(folder / whole.SHARED, "it is from another run")
        return Fitted(model, shared, [])


def _for_any_table(spec: ModelSpec) -> ModelSpec:
    """Forget how the first table was spelt, but for the names of the covariates."""
    settings = spec.settings
    plain = vars(ReadOptions()) | {name: getattr(settings, name) for name in _KEPT_READING}
    past = settings.past_cols if settings.block_features else spec.past_names
    named = {"past_cols": past, "future_cols": spec.future_names, "static_cols": spec.static_names}
    return replace(spec, settings=settings.replace(**plain | named))
