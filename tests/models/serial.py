"""Small uneven trials, and the covariance of their errors written out from its definition."""

import numpy as np
import pandas as pd

TIMES = np.array([0.0, 1, 2, 3.5, 6])


def trial(seed=0, n_subjects=36, rho=0.5, slope_sd=0.3):
    """Subjects in two arms and six sites, who miss a fifth of five visits. `item` crosses them. Rows are shuffled."""
    rng = np.random.default_rng(seed)
    subject, visit = np.repeat(np.arange(n_subjects), 5), np.tile(np.arange(5), n_subjects)
    errors = rng.normal(size=(n_subjects, 5)) @ np.linalg.cholesky(rho ** np.abs(TIMES[:, None] - TIMES)).T
    levels, slopes, sites, items = rng.normal(size=(4, n_subjects))
    data = pd.DataFrame({"id": subject, "visit": visit, "t": TIMES[visit], "arm": subject % 2, "site": subject // 6})
    data = data.assign(item=rng.integers(0, 5, len(data)), w=rng.uniform(0.5, 2, len(data)), half=visit // 3)
    y = 20 + data["t"] + levels[subject] + slope_sd * slopes[subject] * data["t"] + sites[data["site"]]
    y += items[data["item"]] / 2 + errors.ravel() * (1 + visit / 5)
    return data.assign(y=y).sample(frac=0.8, random_state=seed).reset_index(drop=True)


def design(data):
    return np.column_stack([np.ones(len(data)), data["t"], data["arm"]])


def correlation(name, found, j, k):
    """Between the visits j < k, from the named parameters `found`."""
    label = [f"{time:g}" for time in TIMES]
    return {
        None: lambda: 0,
        "ar1": lambda: found["corr(lag 1)"] ** (k - j),
        "car1": lambda: found["corr(one unit of t apart)"] ** (TIMES[k] - TIMES[j]),
        "compound": lambda: found["corr(any two rows)"],
        "toeplitz": lambda: found[f"corr(lag {k - j})"],
        "antedependence": lambda: np.prod([found[f"corr({label[at]}, {label[at + 1]})"] for at in range(j, k)]),
        "unstructured": lambda: found[f"corr({label[j]}, {label[k]})"],
    }[name]()


def errors_matrix(model, data, parameters=None, fitted=None):
    """S R S over all rows, from the model's `error_parameters_` or others like them."""
    parameters = model.error_parameters_["estimate"] if parameters is None else parameters
    matrix, sds = np.eye(len(data)), np.empty(len(data))
    for _, rows in data.groupby("id"):
        found = dict((parameters[str(rows["arm"].iloc[0])] if model.covariance_by else parameters).items())
        visits = rows["visit"].to_numpy()
        for a, row in enumerate(rows.itertuples()):
            keys = [getattr(row, model.variance_by)] if model.variance_by else []
            keys += [row.t] if model.covariance in ("antedependence", "unstructured") else []
            sds[row.Index] = np.sqrt(found[f"var({', '.join(f'{key:g}' for key in keys) or 'error'})"])
            sds[row.Index] *= fitted[row.Index] ** found["power"] if model.variance_power else 1
            for b in np.flatnonzero(visits > visits[a]):
                pair = row.Index, rows.index[b]
                matrix[pair] = matrix[pair[::-1]] = correlation(model.covariance, found, visits[a], visits[b])
    return sds[:, None] * matrix * sds
