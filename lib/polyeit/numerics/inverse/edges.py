"""Refit a smooth estimate under a prior with edges, and say how sure each cell is."""

from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from polyeit.numerics.common import Array, InputError
from polyeit.numerics.inverse.estimate import Estimate, Labels
from polyeit.numerics.inverse.evidence import Evidence
from polyeit.numerics.inverse.fit import Fit
from polyeit.numerics.inverse.imager import Imager
from polyeit.numerics.inverse.models import FitModel
from polyeit.numerics.inverse.parametrisation import GEOMETRY
from polyeit.numerics.inverse.posterior.widening import widening
from polyeit.numerics.inverse.priors.blocks import Block, Prior
from polyeit.numerics.inverse.priors.gaussian import log_range_of
from polyeit.numerics.inverse.priors.sharp import LevelSet
from polyeit.numerics.inverse.priors.tv import FAINTEST, Regions

# At a steep edge, Laplace's approximation lets a cell vary far beyond the values on either side.
# So a cell's standard deviation is capped at this share of the image's range. The share was chosen
# on simulated discs.
_STEEPEST = 0.15


def with_edges(imager: Imager, smooth: Estimate, reference: Estimate | None) -> Estimate:
    """Refit the frame of a `smooth` estimate under the imager's prior, on finite elements.

    ξ gains a coordinate for each cell, in place of the smooth field. The other unknowns keep
    their priors. With a reference, labels mark what differs from it.
    """
    began, setup, options = perf_counter(), imager.setup, imager.prior_options
    cells, log_range = setup.groups["conductivity"], log_range_of(setup)
    if not log_range:
        raise InputError("a prior with edges needs a conductivity.range with two different ends")
    modes = imager.unknowns.spans["cells"]
    xi, background = smooth.fit.xi.copy(), np.zeros(cells.stop)
    xi[modes] = 0
    if reference:
        background = imager.factor[cells] @ reference.fit.xi
        background -= np.median(background)
    image = log_range * (imager.factor[cells] @ (smooth.fit.xi - xi) - background)
    earlier = smooth.fit.prior
    centre = np.r_[earlier.centre, log_range * background + np.median(image)]
    centre[modes] = 0
    image -= np.median(image)

    def with_cells(factor: Array) -> sparse.csr_array:
        """The factor without the smooth field, and with a column for each cell's ln σ."""
        smooth_part = factor.copy()
        smooth_part[:, modes] = 0
        return sparse.hstack(
            [smooth_part, sparse.eye_array(setup.size, cells.stop) / log_range], "csr"
        )

    where = slice(len(xi), len(centre))
    edges: LevelSet | Regions = (
        LevelSet.like(where, setup, image)
        if options.kind == "sharp"
        else Regions(where, setup, options.edge_cost, image)
    )
    blocks: dict[str, Block] = {"cells": edges}
    blocks |= {name: block for name, block in earlier.blocks.items() if name != "cells"}
    prior = Prior(centre, blocks)
    elements = FitModel.on_elements(imager.elements, bool(earlier.blocks.keys() & set(GEOMETRY)))
    model = elements.along(with_cells(imager.conductance_factor))
    # The mesh's error is taken where it is known: at the reference, or else at the smooth fit.
    known = reference or smooth
    offset = known.resistance - imager.on_elements(False).resistance(known.fit.xi)
    offset *= (smooth.level / known.level) * bool(reference or imager.options.corrections)
    fitter = imager.fitter(smooth.readings, model, with_cells(imager.factor), prior, smooth.level)
    # Under `tv` the errors keep the smooth fit's sizes. Each stage's Gaussian is so narrow that, if
    # they were learnt again, they would grow to explain the inclusions too.
    fitter = replace(
        fitter, error_inflation=edges.error_inflation, learns_errors=isinstance(edges, LevelSet)
    )
    x = np.delete(earlier.whiten(smooth.fit.xi), earlier.spans["cells"])
    x = np.r_[edges.whiten(image) if edges.linear else np.zeros(edges.size), x]
    # On the scoreboard, allowing for the mesh's error here only blurs the edges.
    errors = smooth.fit.errors.without("mesh")
    fit = fitter.run(Fit(prior.coordinates(x), prior, errors, offset), x)

    problem = fitter.problem(fit)
    minimum, fitted = fit.minimum, fit.prior.blocks["cells"]
    assert minimum and isinstance(fitted, LevelSet | Regions)
    edges = fitted
    x, jacobian = minimum.x[: edges.size], minimum.jacobian[: len(problem.weights)]
    by_cells = problem.weights @ model.linearise(fit.xi)[1][:, where]
    kept = edges.kept(x, by_cells, jacobian[:, edges.size :])
    labels, change = edges.labels(x) * kept, edges.values(x) * kept
    fit = replace(fit, xi=np.r_[fit.xi[: where.start], centre[where] + change], minimum=None)

    moves = sparse.csr_array(log_range * problem.factor[cells]).toarray().astype(np.float32)
    moves = fit.prior.chain(minimum.x, moves).astype(np.float32)
    evidence = Evidence.of(jacobian, np.zeros(len(jacobian)), np.eye(len(jacobian)))
    std = np.minimum(np.sqrt(evidence.variances(moves)), max(np.ptp(change), FAINTEST) * _STEEPEST)
    contrast = change - np.median(change[labels == 0] if (labels == 0).any() else change)
    probability = _probability(labels, contrast, np.maximum(std, widening(setup, change)))
    seconds = smooth.seconds + perf_counter() - began
    resistance = model.resistance(fit.xi) + offset
    rate, found = np.pad(smooth.width_rate, (0, cells.stop)), Labels(labels, probability, std)
    return Estimate(
        problem,
        fit,
        smooth.level,
        smooth.readings,
        resistance,
        seconds,
        rate,
        tank_background=smooth.tank_background,
        labels=found,
    )


def _probability(labels: Array, contrast: Array, std: Array) -> Array:
    """Each label's probability, with thresholds at half of each sign's peak contrast."""
    resistive, conductive = (
        ndtr((c - max(c.max() / 2, FAINTEST)) / std) for c in (-contrast, contrast)
    )
    return np.choose(labels, [1 - resistive - conductive, resistive, conductive])
