"""Whether a model fits its data, from a finished run of chains or of the network's rounds."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.chains.driver import Outcome
from glmimaging.check.causes import judge
from glmimaging.check.estimates import risk_of_mean
from glmimaging.check.gathering import evidence_of_chains, evidence_of_solution
from glmimaging.check.statement import Solved, Statement, clipping_warning
from glmimaging.diagnostics import ModelCheck


def check_model(
    stated: Statement, outcome: Outcome, contradictions: Sequence[str]
) -> tuple[ModelCheck, np.ndarray]:
    """The verdict, and one draw's residual in units of the noise, with NaN where there is none."""
    evidence, residual = evidence_of_chains(stated, outcome)
    findings = judge(evidence, contradictions, outcome.verdict.converged)
    verdict = findings.passed, findings.message, evidence.misfit.estimate
    risk = risk_of_mean(stated, outcome, evidence) if findings.noise_is_trusted else None
    if risk is None:
        return ModelCheck(*verdict), residual
    parts = 2 if stated.units.is_complex else 1
    high, psnr, low = (-10 * math.log10(parts * square) for square in risk.squared_error)
    least, ratio, most = risk.ratio
    return ModelCheck(*verdict, psnr, ratio, (low, high), (least, most)), residual


def check_solution(
    stated: Statement, solved: Solved, contradictions: Sequence[str]
) -> tuple[ModelCheck, np.ndarray]:
    """The same for the network's posterior."""
    evidence, residual = evidence_of_solution(stated, solved)
    clipped = filter(None, [clipping_warning(stated.likelihood, stated.clipping)])
    findings = judge(evidence, [*contradictions, *clipped], converged=True)
    return ModelCheck(findings.passed, findings.message, evidence.misfit.estimate), residual
