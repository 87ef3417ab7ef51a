"""What `restore` would do, without sampling."""

from glmimaging._base import voice
from glmimaging.workflow.restore import checked_call, planned

QUICK = {"prior": "tv", "samples": 16, "burn_in": 4}


def run_of(source, command="denoise", **options):
    with voice.speaking_to("restore"):
        return planned(*checked_call(source, command, {"prior": "tv"} | options))


def plan_of(source, command="denoise", **options):
    return run_of(source, command, **options).plan
