"""The engine for a family. Each of its parameters has a predictor offset + Xβ + Zb, with normal b of covariance Ψ.

Arrays have the batch first. Values at the rows are (n_responses, n_rows), and come in dicts by the parameter.
"""
