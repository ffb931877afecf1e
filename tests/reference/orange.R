# Writes orange.json: the logistic curve with a random asymptote, from the dense likelihood and its Hessian.
deviance <- function(p) {
  sum(sapply(split(Orange, Orange$Tree), function(tree) {
    s <- plogis((tree$age - p[2]) / p[3])
    V <- exp(p[4]) * outer(s, s) + exp(p[5]) * diag(length(s))
    r <- tree$circumference - p[1] * s
    c(determinant(2 * pi * V)$modulus) + sum(r * solve(V, r))
  }))
}
control <- list(parscale = c(10, 10, 10, 1, 1), reltol = 1e-15, maxit = 1000)
fit <- optim(c(200, 700, 350, 7, 4), deviance, method = "BFGS", control = control, hessian = TRUE)
answer <- list(
  r = R.version.string, coef = fit$par[1:3], errors = sqrt(diag(solve(fit$hessian / 2)))[1:3],
  variances = exp(fit$par[4:5]), loglik = -fit$value / 2
)
jsonlite::write_json(answer, "orange.json", digits = 6, auto_unbox = TRUE)
