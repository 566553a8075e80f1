"""Random parameters of the sizes that the data suggest. They know no curve by name or shape."""

import numpy as np

from sqpdust._arrays import HUGE, TINY, Dense, Indices, Vector
from sqpdust._vectors import largest

NEGATIVE = 1 / 7  # The share of the sizes that are drawn with a minus sign.
# This share of the widths is at most the extent of a coordinate, and the rest at most so many times its largest value.
WITHIN_THE_DATA, LONGEST_WIDTH = 0.7, 3
KINDS_OF_X = 8
PADDING, MOST_SAMPLES = 4, 2**14  # Of the grid on which the spectrum of the residuals is taken.
NEAR_ONE, ANY_SIZE = 0.7, 9  # Decades to each side of 1.


class Draws:
    """A parameter may be a place, a width, a rate or a period in x, a level of y, a pure number, or of any size."""

    def __init__(self, coordinates: list[Vector], y: Vector, lower: Vector, upper: Vector) -> None:
        self._random, self._lower, self._upper = np.random.default_rng(0), lower, upper
        self._coordinates = [_Coordinate(each) for each in coordinates if np.unique(each[np.isfinite(each)]).size > 1]
        self._levels = y[np.isfinite(y)]

    def favour(self, residuals: Vector) -> None:
        """From now on, the places and the frequencies at which these residuals are large come up more often."""
        for each in self._coordinates:
            each.favour(residuals)

    def from_the_data(self, count: int) -> Dense:
        random, shape = self._random, (count, self._lower.size)
        signs = np.where(random.random(shape) < NEGATIVE, -1.0, 1.0)
        near_one = signs * 10 ** random.uniform(-NEAR_ONE, NEAR_ONE, shape)
        kinds = [near_one, near_one, signs * 10 ** random.uniform(-ANY_SIZE, ANY_SIZE, shape)]
        if self._levels.any():
            kinds.append(random.choice(self._levels, shape))
        if self._coordinates:
            chosen = random.integers(len(self._coordinates), size=shape)
            of_x = np.zeros((KINDS_OF_X, *shape))
            for i in np.unique(chosen).tolist():
                of_x[:, chosen == i] = self._coordinates[i].draw(random, signs[chosen == i])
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

    def _within_bounds(self, drawn: Dense) -> Dense:
        """Those beyond a bound get as far inside it. If that is beyond the other, they get any place between."""
        lower, upper = self._lower, self._upper
        with np.errstate(all="ignore"):
            anywhere = lower + self._random.random(drawn.shape) * (upper - lower)
            mirrored = np.where(
                drawn < lower, lower + np.abs(drawn), np.where(drawn > upper, upper - np.abs(drawn), drawn)
            )
        return np.where((lower <= mirrored) & (mirrored <= upper), mirrored, anywhere)


class _Coordinate:
    """The scales of one coordinate of x."""

    def __init__(self, values: Vector) -> None:
        self._values, self._x = values, np.unique(values[np.isfinite(values)])
        spacings, self._extent = np.diff(self._x), self._x[-1] - self._x[0]
        # Among points at random, the least spacing is a matter of chance. Among logarithmic ones it is a scale.
        is_even = np.median(spacings) * self._x.size > self._extent / 4
        self._finest = max(spacings.min(), is_even * self._extent / self._x.size**2)
        self._samples = min(self._x.size, MOST_SAMPLES)
        self._frequencies = np.fft.rfftfreq(PADDING * self._samples, self._extent / (self._samples - 1))[1:]
        self._by_place: Vector | None = None
        self._by_frequency: Vector | None = None

    def favour(self, residuals: Vector) -> None:
        if residuals.size % self._values.size or not (
            np.isfinite(self._values).all() and 0 < largest(residuals) < HUGE
        ):
            return
        order = np.argsort(self._values, kind="stable")
        x, r = self._values[order], residuals[order] / largest(residuals)
        even = np.interp(np.linspace(x[0], x[-1], self._samples), x, r)
        power = np.abs(np.fft.rfft(even - even.mean(), PADDING * even.size))[1:] ** 2 + TINY
        squares = np.interp(self._x, x, r * r) + TINY
        self._by_place, self._by_frequency = squares / squares.sum(), power / power.sum()

    def draw(self, random: np.random.Generator, signs: Vector) -> list[Vector]:
        """As many values of each kind as there are signs."""
        x, count = self._x, signs.size
        places = np.interp(random.uniform(0, x.size - 1, count), np.arange(x.size), x)
        longest = np.where(random.random(count) < WITHIN_THE_DATA, self._extent, LONGEST_WIDTH * np.abs(x).max())
        widths = np.exp(random.uniform(np.log(self._finest), np.log(np.maximum(longest, self._finest))))
        cycles = random.choice(self._frequencies, count, p=self._by_frequency)
        periodic = np.choose(random.integers(3, size=count), [cycles, 2 * np.pi * cycles, 1 / cycles])
        squared = widths ** random.choice([2.0, -2.0], count)
        rates = signs / widths
        return [
            places,
            random.choice(x, count, p=self._by_place),
            signs * widths,
            widths,
            rates,
            rates,
            squared,
            periodic,
        ]
