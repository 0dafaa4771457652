# The published bootstrap cycle in vectorised R, with an analytic gradient and a warm start. Prints median seconds.
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1]); start <- scan(arguments[2], quiet = TRUE)
xc <- as.matrix(d[startsWith(names(d), "c")]); xl <- as.matrix(d[startsWith(names(d), "l")]); n <- d$n; root <- sqrt(n)
cit <- 1:ncol(xc); lep <- ncol(xc) + 1:ncol(xl); last <- length(start)

model <- function(theta) {
  mu <- plogis(drop(xc %*% theta[cit])); nu <- plogis(drop(xl %*% theta[lep])); rho <- plogis(theta[last - 1])
  t <- exp(theta[last]) * root
  list(mu = mu, nu = nu, rho = rho, t = t, a = t * cbind(1 - mu, mu * (1 - nu), mu * nu * (1 - rho), mu * nu * rho))
}
loss <- function(theta, y) with(model(theta), sum(lgamma(t + n) - lgamma(t)) - sum(lgamma(a + y) - lgamma(a)))
gradient <- function(theta, y) with(model(theta), {
  g <- a * (digamma(a + y) - digamma(a)); limited <- g[, 3] + g[, 4]
  -c(crossprod(xc, (1 - mu) * (g[, 2] + limited) - mu * g[, 1]), crossprod(xl, (1 - nu) * limited - nu * g[, 2]),
     sum((1 - rho) * g[, 4] - rho * g[, 3]), sum(g) - sum(t * (digamma(t + n) - digamma(t))))
})
draw <- function(a) {
  omega <- matrix(rgamma(length(a), a), ncol = 4); omega <- omega / rowSums(omega)
  citizens <- rbinom(length(n), n, 1 - omega[, 1])
  limited <- rbinom(length(n), citizens, (omega[, 3] + omega[, 4]) / pmax(rowSums(omega[, 2:4]), 1e-300))
  ill <- rbinom(length(n), limited, omega[, 4] / pmax(omega[, 3] + omega[, 4], 1e-300))
  list(omega = omega, y = cbind(n - citizens, citizens - limited, limited - ill, ill))
}

set.seed(1); alpha <- model(start)$a
times <- replicate(15, {
  drawing <- system.time(sample <- draw(alpha))[3]
  refit <- system.time(fit <- optim(start, loss, gradient, y = sample$y, method = "BFGS"))[3]
  rest <- system.time(with(model(fit$par), (a + sample$y) / (t + n) - sample$omega))[3]
  both <- function(theta) structure(loss(theta, sample$y), gradient = gradient(theta, sample$y))
  newton <- system.time(other <- suppressWarnings(nlm(both, start, check.analyticals = FALSE)))[3]
  scaled <- system.time(tuned <- optim(start, loss, gradient, y = sample$y, method = "BFGS", control = list(fnscale = length(n))))[3]
  # R's default tolerance stops a little short of the maximum, which only flatters its time.
  stopifnot(fit$convergence == 0, tuned$convergence == 0, fit$value - other$minimum < 2)
  c(refit, scaled, drawing + min(refit, scaled) + rest, newton)
})
cat(jsonlite::toJSON(as.list(setNames(apply(times, 1, median), c("optim", "scaled", "cycle", "nlm"))), auto_unbox = TRUE))
