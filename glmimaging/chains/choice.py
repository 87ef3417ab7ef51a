"""Which step samples an image's posterior."""

from glmimaging.chains.checkpoint import stored_header
from glmimaging.chains.schedule import MIN_DRAWS_TO_RETRY
from glmimaging.chains.settings import Settings
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.pixel_gibbs import PixelGibbs
from glmimaging.samplers.sampler import Sampler
from glmimaging.samplers.sky_gibbs import SkyGibbs
from glmimaging.samplers.target import Target
from glmimaging.system.backend import Backend
from glmimaging.system.control import control_of
from glmimaging.system.escapes import escapes_of
from glmimaging.system.local import has_local_form, local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.planning import plan_burn_in, plan_sweeps


def image_sampler(target: Target, backend: Backend, settings: Settings) -> Sampler:
    """Pixel updates where they beat solves. A checkpoint keeps the step that wrote it."""
    system, header = target.system, stored_header(settings.checkpoint)
    stored = header.get("choices", {}).get("sweep")
    averages = settings.rao_blackwell and target.can_read_variances
    if system.restriction and not has_local_form(system):
        raise ValueError(
            "bounds and PhotonNoise need a prior that links only nearby pixels and ignores the "
            "image's mean, as all the shipped priors do: one term on Differences, or filters that "
            "each sum to zero, with a factor whose Gaussians have the mean zero"
        )
    if has_local_form(system) and (stored or not header or system.restriction):
        model = local_model(system)
        avoids_solves = system.avoids_solves and backend.name != "torch"
        # Solves of a Gaussian need neither burn-in nor checks, and a call may count on that.
        is_watched = settings.burn_in is None
        is_checked = is_watched and settings.counts.min() >= MIN_DRAWS_TO_RETRY
        prefers_independence = not (backend.has_dear_solves and is_checked)
        plan = Plan(**stored) if stored else plan_sweeps(model, avoids_solves, prefers_independence)
        if plan and (updates := backend.pixel_updates(model)):
            updates.control = control_of(model) if averages else None
            updates.escapes = escapes_of(model) if averages else None
            at_first = plan_burn_in(model, plan, is_watched)
            sampler = PixelGibbs(target, backend, model, updates, plan, at_first, averages)
            return SkyGibbs(sampler) if system.restriction and system.restriction.sky else sampler
    return Gibbs(target, backend, averages=averages)
