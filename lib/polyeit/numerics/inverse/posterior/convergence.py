"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

ArviZ, against which they are tested, takes quantities one at a time. For an image's thousand
that is as slow as the sampling.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from polyeit.numerics.common import Array

_BATCH = 32  # quantities at a time, which only bounds the memory


def diagnose(values: Array) -> tuple[float, float]:
    """The worst R-hat and the least bulk effective sample size in (chains, draws, count)."""
    half, r_hat, ess = values.shape[1] // 2, [], []
    for some in np.split(values, range(_BATCH, values.shape[2], _BATCH), axis=2):
        halves = np.vstack([some[:, :half], some[:, -half:]]).transpose(2, 0, 1).copy()
        folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
        scores = _normal_scores(halves)
        r_hat += [_r_hat(scores), _r_hat(_normal_scores(folded))]
        ess.append(_effective_size(scores))
    return float(np.hstack(r_hat).max()), float(np.hstack(ess).min())


def _normal_scores(values: Array) -> Array:
    """(count, chains, draws) as the normal quantiles of their ranks. Ties share their mean rank."""
    from scipy.stats import rankdata  # Slow to import, and only sampling needs it.

    ranks = rankdata(values.reshape(len(values), -1), axis=1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(values.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Within the chains, and in all. Chains that never moved get a tiny one."""
    within = scores.var(axis=2, ddof=1).mean(axis=1) + 1e-12
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(scores: Array) -> Array:
    within, whole = _variances(scores)
    return np.sqrt(whole / within)


def _effective_size(scores: Array) -> Array:
    """Autocorrelations are summed in pairs while those stay positive, and made to fall."""
    draws, total = scores.shape[2], scores[0].size
    length, (within, whole) = next_fast_len(2 * draws), _variances(scores)
    spectra = rfft(scores - scores.mean(axis=2, keepdims=True), length)
    covariances = irfft((np.abs(spectra) ** 2).mean(axis=1), length)[:, :draws] / draws
    correlations = 1 - (within[:, None] - covariances) / whole[:, None]
    correlations[:, 0] = 1
    even, odd = correlations[:, : draws - 2 : 2], correlations[:, 1 : draws - 1 : 2]
    pairs = np.minimum.accumulate(even + odd, axis=1).clip(0)
    pairs[:, -1] = 0
    last = even[np.arange(len(even)), np.count_nonzero(pairs, axis=1)].clip(0)
    return total / np.maximum(2 * pairs.sum(axis=1) - 1 + last, 1 / np.log10(total))
