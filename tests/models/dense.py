"""Data with several factors, and their model written out with n × n matrices."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd


def factors(seed=0, n_rows=150, sds=(1.0, 0.7, 0.6, 0.5)):
    """Uneven levels: c is nested in a, and a in d; b crosses them."""
    rng = np.random.default_rng(seed)
    a, b = (rng.choice(size, n_rows, p=rng.dirichlet([3] * size)) for size in (12, 7))
    c, x = rng.integers(0, 3, n_rows), rng.normal(1, 1, n_rows)
    effects = [
        rng.normal(size=12)[a],
        rng.normal(size=7)[b],
        rng.normal(size=(12, 3))[a, c],
        x * rng.normal(size=12)[a],
    ]
    y = 2 + 0.3 * x + np.dot(sds, effects) + rng.normal(size=n_rows)
    f, g = np.array(list("pqr"))[rng.integers(0, 3, n_rows)], np.array(list("uv"))[a % 2]
    w = rng.uniform(0.3, 3, n_rows)
    return pd.DataFrame({"y": y, "x": x, "f": f, "g": g, "a": a, "b": b, "c": c, "d": a // 3, "w": w})


def indicators(data, factor):
    codes = data.groupby(factor.split(":")).ngroup().to_numpy()
    return 1.0 * (codes[:, None] == np.unique(codes))


@dataclass
class Dense:
    """V = Σ θG, from a fitted model's named estimates. The last G is the errors'."""

    X: np.ndarray
    y: np.ndarray
    G: list
    theta: np.ndarray

    @classmethod
    def of(cls, model, data, X, correlated=True, weights=1.0):
        names, covariances = model.random_names_, model.random_covariance_
        if not isinstance(names, dict):
            names, covariances = ({model.variance_components_.index[0][0]: each} for each in (names, covariances))
        G, theta = [], []
        for factor, terms in names.items():
            same, columns = (
                indicators(data, factor) @ indicators(data, factor).T,
                data.assign(Intercept=1.0)[terms].to_numpy(),
            )
            for a, b in combinations_with_replacement(range(len(terms)), 2):
                if a == b or correlated:
                    half = same * np.outer(columns[:, a], columns[:, b])
                    G.append(half if a == b else half + half.T)
                    theta.append(covariances[factor][a, b])
        errors = np.diag(np.ones(len(data)) / weights)
        return cls(X, data["y"].to_numpy(), [*G, errors], np.array([*theta, model.sigma2_]))

    def V(self, theta=None):
        return np.tensordot(self.theta if theta is None else theta, self.G, 1)

    def covariance(self, theta=None):
        return np.linalg.inv(self.X.T @ np.linalg.solve(self.V(theta), self.X))

    def coef(self, theta=None):
        return self.covariance(theta) @ self.X.T @ np.linalg.solve(self.V(theta), self.y)

    def deviance(self, reml, theta=None):
        V, r = self.V(theta), self.y - self.X @ self.coef(theta)
        plain = np.linalg.slogdet(2 * np.pi * V)[1] + r @ np.linalg.solve(V, r)
        return plain - reml * np.linalg.slogdet(2 * np.pi * self.covariance(theta))[1]

    def satterthwaite(self, contrast):
        """At an inner maximum, by differences of the deviance."""
        steps = np.diag(1e-3 * np.abs(self.theta))
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        hessian = [
            [sum(s * t * self.deviance(True, self.theta + s * a + t * b) for s, t in signs) / 4 for a in steps]
            for b in steps
        ]
        slopes = [
            contrast @ (self.covariance(self.theta + a) - self.covariance(self.theta - a)) @ contrast / 2 for a in steps
        ]
        return (contrast @ self.covariance() @ contrast) ** 2 / (slopes @ np.linalg.solve(hessian, slopes))

    def kenward_roger(self, L):
        """F and its denominator's degrees of freedom, as Kenward and Roger (1997) print them."""
        X, inverse, Phi, q = self.X, np.linalg.inv(self.V()), self.covariance(), len(L)
        R, each = inverse - inverse @ X @ Phi @ X.T @ inverse, range(len(self.G))
        W = 2 * np.linalg.inv([[np.trace(R @ a @ R @ b) for a in self.G] for b in self.G])
        P = [-X.T @ inverse @ a @ inverse @ X for a in self.G]
        Q = [[X.T @ inverse @ a @ inverse @ b @ inverse @ X for b in self.G] for a in self.G]
        adjusted = Phi + 2 * Phi @ sum(W[i, j] * (Q[i][j] - P[i] @ Phi @ P[j]) for i in each for j in each) @ Phi
        M = [L.T @ np.linalg.inv(L @ Phi @ L.T) @ L @ Phi @ p @ Phi for p in P]
        A1 = sum(W[i, j] * np.trace(M[i]) * np.trace(M[j]) for i in each for j in each)
        A2 = sum(W[i, j] * np.trace(M[i] @ M[j]) for i in each for j in each)
        B, g = (A1 + 6 * A2) / (2 * q), ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
        c1, c2, c3 = (value / (3 * q + 2 * (1 - g)) for value in (g, q - g, q + 2 - g))
        E, V = 1 / (1 - A2 / q), 2 / q * (1 + c1 * B) / ((1 - c2 * B) ** 2 * (1 - c3 * B))
        m, b = 4 + (q + 2) / (q * V / (2 * E**2) - 1), L @ self.coef()
        return m / (E * (m - 2)) * b @ np.linalg.solve(L @ adjusted @ L.T, b) / q, m
