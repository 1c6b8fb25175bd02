"""A file to which a run saves itself as it goes, and from which it continues."""

import dataclasses
from collections.abc import Callable

from eccc_jax.exceptions import DataError, DataWarning, warn
from eccc_jax.inference.mcmc.run import Run, Warming
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.messages import Advice, Message
from eccc_jax.model.target import Target
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.storage import archive
from eccc_jax.storage.codec import fingerprint, index_variants
from eccc_jax.storage.files import PathName, as_path, check_writable


class Checkpoint:
    """A checkpoint file. The constructor refuses an unwritable path or an unsavable model."""

    def __init__(
        self, path: PathName, target: Target, snapshot: Callable[[Run], archive.Snapshot]
    ) -> None:
        check_writable(path)
        self._path, self._target = as_path(path).absolute(), target
        self._model, self._data = fingerprint(target.model), fingerprint(target.table)
        self._snapshot, self._failing = snapshot, False

    def earlier_run(self, settings: Settings) -> Run | Warming | None:
        """Return the run in the file, if there is one.

        Without a seed, `settings` match any seed. "auto" matches a run of Metropolis-Hastings,
        which earlier releases used for every model.
        """
        if not self._path.exists() or not self._path.stat().st_size:
            return None
        saved = archive.read(self._path)
        if "run" not in saved:
            raise self._refusal("a result that is not a run of the sampler")
        if fingerprint(saved["model"]) != self._model:
            raise self._refusal("a run of another model")
        same = self._data in map(fingerprint, index_variants(saved["table"]))
        if not same or saved["fitted_rows"] < len(saved["table"]):
            raise self._refusal("a run on other data")
        run = saved["run"]
        if settings.seed is None:
            settings = dataclasses.replace(settings, seed=run.settings.seed)
        if settings.sampler == "auto" and run.settings.sampler == "metropolis":
            settings = dataclasses.replace(settings, sampler="metropolis")
        changed = [
            name
            for name, value in vars(settings.resolved(self._target)).items()
            if fingerprint(value) != fingerprint(getattr(run.settings, name))
        ]
        if changed:
            raise self._refusal(f"a run with other settings ({', '.join(changed)})")
        return run

    def save(self, run: Run | Warming) -> None:
        """Save the run. A failed write only warns, because it must not end the run."""
        if isinstance(run, Warming):
            snapshot = archive.Snapshot(self._target, {"run": run}, xr.DataTree)
        else:
            snapshot = self._snapshot(run)
        try:
            archive.write(self._path, snapshot)
            self._failing = False
        except DataError as error:
            if not self._failing:
                message = Message(error, " The run goes on, and the checkpoint falls behind.")
                warn(message, DataWarning)
            self._failing = True

    def _refusal(self, found: str) -> DataError:
        return DataError(
            f"The checkpoint {self._path} holds {found}, and was left as it is. ",
            Advice.REPEAT,
            " that made it, choose another path, or delete the file.",
        )
