"""The engine for errors that are correlated within subjects, or of unequal variance: V = σ²(Z Ψ Z′ + S R S).

Arrays have the batch first, (n_responses, n_rows, n_vectors), so that NumPy's matrix products run over it. W whitens,
W V W′ = σ²I, and along a parameter V changes by G, which the whitened rows see as H = W G W′.
"""
