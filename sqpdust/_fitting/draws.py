"""Random parameters of the sizes that the data suggest. They know no curve by name or shape."""

import numpy as np

from sqpdust._arrays import Dense, Indices, Vector

NEGATIVE = 1 / 7  # The share of the sizes that are drawn with a minus sign.
LONGEST_WIDTH = 3  # Times the largest value of a coordinate.
NEAR_ONE, ANY_SIZE = 0.7, 9  # Decades to each side of 1.


class Draws:
    """A parameter may be a place in x, a width in x, a rate, a level of y, a pure number, or of any size at all."""

    def __init__(self, coordinates: list[Vector], y: Vector, lower: Vector, upper: Vector) -> None:
        self._random, self._lower, self._upper = np.random.default_rng(0), lower, upper
        distinct = [np.unique(each[np.isfinite(each)]) for each in coordinates]
        self._coordinates, self._levels = [each for each in distinct if each.size > 1], y[np.isfinite(y)]

    def from_the_data(self, count: int) -> Dense:
        random, shape = self._random, (count, self._lower.size)
        signs = np.where(random.random(shape) < NEGATIVE, -1.0, 1.0)
        near_one = signs * 10 ** random.uniform(-NEAR_ONE, NEAR_ONE, shape)
        kinds = [near_one, near_one, signs * 10 ** random.uniform(-ANY_SIZE, ANY_SIZE, shape)]
        if self._levels.any():
            kinds.append(random.choice(self._levels, shape))
        if self._coordinates:
            chosen = random.integers(len(self._coordinates), size=shape)
            of_x = np.zeros((7, *shape))
            for i in np.unique(chosen).tolist():
                of_x[:, chosen == i] = self._from_a_coordinate(self._coordinates[i], signs[chosen == i])
            kinds.extend(of_x)
        return self._within_bounds(np.choose(random.integers(len(kinds), size=shape), kinds))

    def near(self, p: Vector, count: int) -> Dense:
        """Each parameter is up to ten times larger or smaller, and as often as not much nearer."""
        shape = (count, p.size)
        decades = self._random.uniform(-1, 1, shape) * 10 ** np.minimum(self._random.uniform(-3, 2, shape), 0)
        return self._within_bounds(p * 10**decades)

    def partly_anew(self, p: Vector, count: int, among: Indices) -> Dense:
        """Two neighbours `among` the parameters are drawn afresh, as the place and width of one of several peaks."""
        drawn, first = self.from_the_data(count), self._random.integers(-1, among.size, size=(count, 1))
        is_new = np.zeros(drawn.shape, bool)
        is_new[:, among] = (np.arange(among.size) - first) // 2 == 0
        return np.where(is_new, drawn, p)

    def _from_a_coordinate(self, x: Vector, signs: Vector) -> list[Vector]:
        """For sorted values of x."""
        random, count, spacing, extent = self._random, signs.size, np.diff(x).min(), x[-1] - x[0]
        places = np.interp(random.uniform(0, x.size - 1, count), np.arange(x.size), x)
        finest = max(spacing, extent / x.size**2) if np.median(np.diff(x)) * x.size > extent / 4 else spacing
        longest = np.where(random.random(count) < 0.7, extent, LONGEST_WIDTH * np.abs(x).max())
        widths = np.exp(random.uniform(np.log(finest), np.log(np.maximum(longest, finest)), count))
        others = random.choice(3, count)  # A variance, its reciprocal, or a frequency that the spacing resolves.
        rare = np.choose(others, [widths**2, widths**-2.0, random.uniform(0, np.pi * (x.size - 1) / extent, count)])
        return [places, places, signs * widths, widths, signs / widths, signs / widths, rare]

    def _within_bounds(self, drawn: Dense) -> Dense:
        """Those beyond a bound get as far inside it. If that is beyond the other, they get any place between."""
        lower, upper = self._lower, self._upper
        with np.errstate(all="ignore"):
            anywhere = lower + self._random.random(drawn.shape) * (upper - lower)
            mirrored = np.where(
                drawn < lower, lower + np.abs(drawn), np.where(drawn > upper, upper - np.abs(drawn), drawn)
            )
        return np.where((lower <= mirrored) & (mirrored <= upper), mirrored, anywhere)
