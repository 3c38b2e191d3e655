"""Ramps: thresholds on a weighted sum of features, as when a risk score decides the treatment.

  target ≈ Σ a_j · smooth_j + b · tanh(w₀ + Σ w_k · line_k)

This is one term of projection pursuit (Friedman and Stuetzle 1981), fitted by damped Gauss-Newton
steps. It grows as steep as the rows allow, so it serves for a gradual change too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from itr_dask.arrays import Floats, row_slices
from itr_dask.policy.terms.ramp import Ramp, ramp_inputs
from itr_dask.policy.terms.shape import Shape
from itr_dask.regression.ridge import gram

MOST_STEPS = 25
# In chi-squares: what a first guess must gain to be followed up, the least gain of a useful step,
# and the price of each weight.
PROMISING, LEAST_STEP, WEIGHT_PRICE = 12.0, 0.3, 6.0
# A line with a smaller share of the largest weight is dropped.
LEAST_SHARE = 0.07
# Steepness is drawn toward zero, with a standard deviation of this times the root of the rows.
STEEPNESS = 0.4
GUESS_ROWS = 10_000


@dataclass(frozen=True)
class RampSearch:
    columns: dict[int, Floats]
    target: Floats
    weight: Floats
    # Columns by rows, the constant first: what a ramp must add to.
    smooth: Floats

    def found(self, lines: Sequence[Shape]) -> Ramp | None:
        """The ramp on these lines that gains more than its price, if one does."""
        inputs = ramp_inputs(lines, self.columns).astype(np.float32)
        step = len(self.target) // GUESS_ROWS + 1
        # The lines alone, since curves and pairs would hide most of a ramp.
        few = RampSearch({}, self.target[::step], self.weight[::step], inputs[:, ::step])
        guess = few._guess()
        return (
            None if guess is None else self.refitted(Ramp(tuple(lines), tuple(guess)), guessed=True)
        )

    def beside(self, ramp: Ramp) -> "RampSearch":
        """The search for a further one."""
        values = ramp.values(self.columns).astype(np.float32)
        smooth = np.vstack([self.smooth, values])
        return replace(self, target=self.target - self._fit(values)[1] * values, smooth=smooth)

    def refitted(self, ramp: Ramp, guessed: bool = False) -> Ramp | None:
        inputs = ramp_inputs(ramp.lines, self.columns).astype(np.float32)
        weights = np.array(ramp.weights)
        if guessed:
            weights = replace(self, smooth=inputs)._descended(inputs, weights, MOST_STEPS // 3)
        weights = self._descended(inputs, weights, MOST_STEPS)
        kept = np.r_[True, np.abs(weights[1:]) > LEAST_SHARE * np.abs(weights[1:]).max()]
        lines = tuple(line for line, keep in zip(ramp.lines, kept[1:], strict=True) if keep)
        if len({line.feature for line in lines}) < 2:
            return None
        if not kept.all():
            weights = self._descended(inputs[kept], weights[kept], MOST_STEPS)
        values = np.tanh(weights.astype(np.float32) @ inputs[kept])
        before, after = self._left(), self._left(values)
        moved = self.weight * (before - after) ** 2
        # Where the rows that it moves are noisier than the rest, it must gain more.
        local = float(moved @ (self.weight * after**2) / (moved.sum() or 1.0))
        noise = max(self._noise(after), local)
        if moved.sum() <= noise * WEIGHT_PRICE * (len(weights) + 1):
            return None
        return Ramp(lines, tuple(weights.tolist()), float(values.mean()))

    def _solved(self, extra: Floats, target: Floats, ridge: Floats, pull: Floats) -> Floats:
        """Least squares on the smooth and the extra columns, with a ridge on the last few."""
        sums = np.zeros((len(self.smooth) + len(extra) + 1,) * 2)
        for rows in row_slices(len(target), len(sums)):
            columns = np.vstack([self.smooth[:, rows], extra[:, rows], target[rows]], dtype="f4")
            sums += gram(columns.T, self.weight[rows])
        ridge, pull = (np.pad(a, (len(sums) - 1 - len(a), 0)) for a in (ridge, pull))
        return np.linalg.solve(sums[:-1, :-1] + np.diag(ridge + 1e-9), sums[:-1, -1] + pull)

    def _fit(self, *extra: Floats) -> tuple[Floats, float]:
        """The residuals, and the last coefficient."""
        columns = np.reshape(extra, (len(extra), len(self.target)))
        found = self._solved(columns, self.target, np.empty(0), np.empty(0)).astype(np.float32)
        fitted = found[: len(self.smooth)] @ self.smooth + found[len(self.smooth) :] @ columns
        return self.target - fitted, float(found[-1])

    def _left(self, *extra: Floats) -> Floats:
        return self._fit(*extra)[0]

    def _noise(self, residual: Floats) -> float:
        return float(np.sum((self.weight * residual) ** 2) / self.weight.sum()) + 1e-12

    def _guess(self) -> Floats | None:
        """Directions from the slopes, and from the second and third moments of what those leave.
        Along each, a few places for the ramp. `smooth` must be the constant and the lines."""
        residual, lines = self._left(), self.smooth[1:]
        pull = (self.weight * residual).astype(np.float32)
        slopes = self._solved(lines[:0], self.target, np.empty(0), np.empty(0))[1:]
        sizes, axes = np.linalg.eigh(_off_diagonal((lines * pull) @ lines.T))
        directions, third = [slopes, axes[:, np.abs(sizes).argmax()]], np.sign(slopes)
        skews = (lines * lines * lines) @ pull
        for _ in range(4):
            third = third.astype(np.float32)
            third = lines @ (pull * (third @ lines) ** 2) - skews * third**2
            third /= np.linalg.norm(third) or 1.0
        guesses = [
            np.r_[-cut, direction / (np.std(direction @ lines) or 1.0)] * 2
            for direction in (*directions, third)
            for cut in (-1.2, -0.6, 0, 0.6, 1.2)
        ]
        ramps = np.tanh(np.array(guesses, np.float32) @ self.smooth)
        scaled = self.smooth * self.weight.astype(np.float32)
        ramps -= np.linalg.lstsq(scaled @ self.smooth.T, scaled @ ramps.T)[0].T @ self.smooth
        gains = (ramps @ pull) ** 2 / (ramps**2 @ self.weight + 1e-6) / self._noise(residual)
        return guesses[gains.argmax()] if gains.max() > PROMISING else None

    def _descended(self, inputs: Floats, weights: Floats, steps: int) -> Floats:
        def judged(weights: Floats) -> tuple[Floats, Floats, float]:
            values = np.tanh(weights.astype(np.float32) @ inputs)
            return values, *self._fit(values)

        (values, residual, rise), damping = judged(weights), 0.01
        for _ in range(steps):
            noise, slopes = self._noise(residual), inputs * (rise * (1 - values**2))
            ridge = noise / (STEEPNESS**2 * len(residual))
            brakes = ridge + damping * (slopes**2 @ self.weight)
            moves = self._solved(np.vstack([values, slopes]), residual, brakes, -ridge * weights)
            tried = weights + moves[-len(weights) :]
            result = judged(tried)
            gain = self.weight @ (residual**2 - result[1] ** 2)
            gain += ridge * (weights @ weights - tried @ tried)
            if gain > 0:
                weights, (values, residual, rise) = tried, result
            if abs(gain) < LEAST_STEP * noise:
                break
            damping *= 0.3 if gain > 0 else 8
        return weights


def _off_diagonal(matrix: Floats) -> Floats:
    """A curve in one feature alone is no sign of a ramp."""
    return np.asarray(matrix - np.diag(np.diag(matrix)))


def ramp_price(ramp: Ramp) -> float:
    return WEIGHT_PRICE * len(ramp.weights)
