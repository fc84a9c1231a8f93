"""Linkage disequilibrium between one variant and many."""

import numpy as np

from daskgwas.arrays import Floats


def linkage_r2(lead: Floats, others: Floats) -> Floats:
    """Return r² of (samples,) dosages with each row of `others`, over people called at both.

    Between hard calls it is that of the most likely haplotype frequencies, as in PLINK's
    --clump. Where either has fractional dosages it is their squared correlation. It is 0 where
    either does not vary.

    Examples
    --------
    >>> lead = np.array([0.0, 0.0, 2.0, 2.0])
    >>> linkage_r2(lead, np.array([2 - lead, [0, 2, 0, 2]]))
    array([1., 0.])
    """
    called = ~np.isnan(lead)
    lead, others = lead[called].astype(float), others[:, called].astype(float)
    r2 = np.zeros(len(others))
    hard = ~(others % 1 > 0).any(axis=1) & ~(lead % 1 > 0).any()
    with np.errstate(divide="ignore", invalid="ignore"):
        r2[hard] = _haplotype_r2(lead, others[hard])
        r2[~hard] = _dosage_r2(lead, others[~hard])
    return np.where(np.isfinite(r2), r2, 0.0).clip(0, 1)


def _dosage_r2(lead: Floats, others: Floats) -> Floats:
    called = ~np.isnan(others)
    n = called.sum(axis=1)
    centred = np.where(called, others - (np.nansum(others, axis=1) / n)[:, None], 0.0)
    squares = (called @ lead**2 - (called @ lead) ** 2 / n) * (centred**2).sum(axis=1)
    return np.where(squares > 1e-12, (centred @ lead) ** 2 / squares, 0.0)


def _haplotype_r2(lead: Floats, others: Floats) -> Floats:
    genotype = (lead[:, None] == np.arange(3)).astype(float)
    table = np.stack([(others == copies) @ genotype for copies in range(3)]).transpose(2, 0, 1)
    table = table / np.maximum(2 * table.sum(axis=(0, 1)), 1)
    # The shares of the four haplotypes whose phase is certain. Double heterozygotes add x each
    # to `both` and `neither`, and h - x each to the other two.
    both = (2 * table[2, 2] + table[2, 1] + table[1, 2])[:, None]
    neither = (2 * table[0, 0] + table[0, 1] + table[1, 0])[:, None]
    first = (2 * table[2, 0] + table[2, 1] + table[1, 0])[:, None]
    second = (2 * table[0, 2] + table[0, 1] + table[1, 2])[:, None]
    h = table[1, 1][:, None]

    # The likelihood is stationary at the roots of a cubic in x.
    cis, trans = both + neither, first + second
    companion = np.tile(np.eye(3, k=-1), (len(h), 1, 1))
    companion[:, 0] = -0.5 * np.hstack(
        [
            cis - trans - 3 * h,
            both * neither + first * second + h * (trans - cis + h),
            -h * both * neither,
        ]
    )
    x = np.linalg.eigvals(companion).real.clip(0, h)
    shares = [both + x, neither + x, first + h - x, second + h - x]
    shares.append(shares[0] * shares[1] + shares[2] * shares[3])
    likelihood = sum(
        weight * np.log(np.maximum(share, 1e-300))
        for weight, share in zip([both, neither, first, second, h], shares, strict=True)
    )
    best = np.take_along_axis(x, np.argmax(likelihood, axis=1)[:, None], axis=1)
    p, q = both + first + h, both + second + h
    variances = p * (1 - p) * q * (1 - q)
    return np.where(variances > 1e-14, (both + best - p * q) ** 2 / variances, 0.0)[:, 0]
