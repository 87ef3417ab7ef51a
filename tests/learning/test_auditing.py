"""The auditor's cases are whole, and it learns from them."""

import numpy as np
import torch

import glmimaging as gi
from glmimaging.learning.network.auditing import Cases, audit_loss
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.simulator import Dice
from glmimaging.learning.simulator.oddities import simulate_oddity
from glmimaging.network.auditor import Auditor
from tests.support.scenes import photograph

IMAGES = [np.float32([photograph()] * 3)]


def test_odd_shots_are_whole_and_noisy():
    dice = Dice(0)
    for channels in [1, 3] * 50:
        shot = simulate_oddity(dice, IMAGES, 64, channels)
        assert shot.exposures[0].shape == shot.truth.shape == (channels, 64, 64)
        assert 0 < np.std(shot.exposures[0] - shot.truth) < np.inf


def test_a_new_auditor_learns_and_the_shipped_one_knows_more():
    prior, dice = gi.NetworkPrior(), Dice(0)
    parts = [Cases.simulated(prior.networks(), dice, IMAGES, False) for _ in range(6)]
    cases = Cases(*map(torch.cat, zip(*parts, strict=True))).varied(dice)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        auditor = Auditor()
    optimiser, losses = Optimiser(auditor, torch.float32), []
    for _ in range(8):
        losses.append(audit_loss(auditor, cases, False))
        optimiser.descend(losses[-1], 0.5)
    assert losses[-1] < losses[0]
    assert audit_loss(prior.auditor(), cases, False) < losses[0] - 0.1
