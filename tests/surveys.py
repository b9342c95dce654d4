"""Made-up repeat surveys, whose errors behave as real ones do."""

import numpy as np
from scipy import ndimage
from terrain import hills, power_law_noise


def survey_error(ground, seed, cell=30.0):
    """About 1 m: smooth from cell to cell, with long waves and long tails, and larger on steep ground."""
    rng, size = np.random.default_rng(seed), max(ground.shape)
    fine = ndimage.gaussian_filter(rng.standard_t(5, (size, size)), 0.8)
    field = (fine / fine.std() + 0.4 * power_law_noise(rng, size, 2))[: len(ground), : ground.shape[1]]
    slope = ndimage.gaussian_filter(np.hypot(*np.gradient(ground, cell)), 1.5)
    return field * (0.3 + 0.7 * slope / slope.mean())


def two_surveys(size, seed):
    """The true ground, and a survey of it."""
    ground = hills(size, size, seed)
    return ground, ground + survey_error(ground, seed)


def waves(size, east=0.0, north=0.0):
    """Hills that are known between the cells too, moved by so many cells."""
    rng = np.random.default_rng(0)
    row, col = np.indices((size, size))
    x, y, heights = col - east, -row - north, np.full((size, size), 500.0)
    for length in np.geomspace(7, 150, 40):
        turn, phase = rng.uniform(0, 2 * np.pi, 2)
        heights += 0.25 * length * np.sin(2 * np.pi * (x * np.cos(turn) + y * np.sin(turn)) / length + phase)
    return heights


def stripes_of(mask, count, axis):
    """The mask in `count` contiguous parts with equal numbers of cells."""
    places = np.indices(mask.shape)[axis]
    fold = np.searchsorted(np.quantile(places[mask], np.arange(1, count) / count), places)
    return [mask & (fold == number) for number in range(count)]


def squares_in(mask, side, most=60):
    """Slices of squares that lie wholly in the mask, spread over it."""
    rows, cols = (size // side for size in mask.shape)
    whole = mask[: rows * side, : cols * side].reshape(rows, side, cols, side).all(axis=(1, 3))
    corners = np.argwhere(whole) * side
    return [np.s_[r : r + side, c : c + side] for r, c in corners[:: len(corners) // most + 1]]


def assert_honest(inside, slopes, low=0.93, high=0.97):
    """`inside` says of each cell whether its 95% bar held."""
    thirds = [inside[third].mean() for third in np.array_split(np.argsort(slopes, kind="stable"), 3)]
    print(f"{inside.mean():.3f} of {len(inside)} cells; by slope", np.round(thirds, 3))
    assert low <= inside.mean() <= high
    assert min(thirds) >= 0.90
