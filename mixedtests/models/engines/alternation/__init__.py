"""The engine for a curve whose parameters have fixed and random terms: y = f(x, φ) + ε, with φ = Aβ + Bb.

Arrays have the batch first. Near any point it is the linear mixed model whose columns are those of A and B, each times
the curve's slope in its parameter, and the other engines fit that.
"""
