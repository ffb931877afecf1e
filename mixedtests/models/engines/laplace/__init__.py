"""The engine for binary and count responses: g(E y) = η = offset + Xβ + Zb, with normal b of covariance Ψ.

Arrays have the batch first. Values at the rows are (n_responses, n_rows).
"""
