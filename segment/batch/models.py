"""The model of a run: taught, loaded, given, or fitted to all its images."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

from segment.batch.failures import SetupError
from segment.outputs.jobs import Job
from segment.runtime import progress
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.models.model import Model
    from segment.models.pooling import Contribution


class RunModel(NamedTuple):
    model: "Model"
    path: str | None  # of its file, as the user would write it

    def report_keys(self, settings: Settings) -> dict[str, str]:
        keys = {"model_id": self.model.digest} | ({"model": self.path} if self.path else {})
        return keys | ({"shared_palette_id": self.model.digest} if settings.shared_palette else {})


def model_before_inputs(settings: Settings, given: Collection[str]) -> tuple["Model | None", Settings]:
    """The model that needs none of the inputs, if there is one, and the settings as it decides them."""
    if not (settings.examples or settings.model or settings.colors):
        return None, settings
    from segment.pipeline.preparing import prepare_model, settings_for

    try:
        progress.stage("Learning the classes" if settings.examples else None)
        model = prepare_model(settings)
        assert model
        return model, settings_for(model, settings, given)
    except (ValueError, OSError) as error:
        raise SetupError(str(error)) from None
    finally:
        progress.stage(None)


def shared_model(sampled: Iterable["Contribution | Exception"], settings: Settings) -> "Model | None":
    """Fit one model to all the images. One that cannot be read is reported when its own turn comes."""
    from segment.models.pooling import fit_shared
    from segment.models.storage import as_text, from_text

    parts = [part for part in sampled if not isinstance(part, Exception)]
    if not parts:
        return None
    model = fit_shared(parts, settings)
    # As stored, it is without the pool, which only the plots need and each job would have to carry.
    return model if "explain" in settings.save else from_text(as_text(model))


def sample_job(job: Job, *, settings: Settings, image_count: int, threads: int | None) -> "Contribution":
    from segment.models.pooling import contribution
    from segment.pipeline.leaving_out import leave_out
    from segment.reading.sources import load_picture
    from segment.runtime.threads import thread_limit

    with thread_limit(threads):
        picture = leave_out(load_picture(job.input.path, settings), settings, job.input.mask)
        return contribution(picture, settings, image_count)
