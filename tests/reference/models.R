# Synthetic counts, and their fits by lme4, glmmTMB, metafor and glm.
# From the checkout: Rscript tests/reference/models.R
suppressMessages({library(lme4); library(glmmTMB); library(metafor); library(jsonlite)})
set.seed(203)

m <- 400
d <- data.frame(area = factor(1:m), n = ceiling(exp(rnorm(m, 3.4, 1.2))), x = round(rnorm(m), 3), z = round(runif(m, 0, 5), 3))
u <- MASS::mvrnorm(m, rep(0, 3), matrix(c(0.6, -0.25, 0.1, -0.25, 0.5, 0.15, 0.1, 0.15, 0.4), 3))
d$cit <- rbinom(m, d$n, plogis(1 + 0.5 * d$x + u[, 1]))
d$lep <- rbinom(m, d$cit, plogis(-1 + 0.3 * d$x + 0.15 * d$z + u[, 2]))
d$ill <- rbinom(m, d$lep, plogis(-1.6 + u[, 3]))
write.csv(d[-1], "tests/reference/counts.csv", row.names = FALSE)

stage <- function(formula, trials) {
  fit <- glmer(formula, d[trials > 0, ], binomial, nAGQ = 25, control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9)))
  list(beta = I(unname(fixef(fit))), se = I(unname(sqrt(diag(as.matrix(vcov(fit)))))), sd = sqrt(VarCorr(fit)$area[1]))
}
glmers <- list(
  cit = stage(cbind(cit, n - cit) ~ x + (1 | area), d$n),
  lep = stage(cbind(lep, cit - lep) ~ x + z + (1 | area), d$cit),
  ill = stage(cbind(ill, lep - ill) ~ 1 + (1 | area), d$lep)
)

long <- rbind(
  transform(d, stage = "a", yes = cit, no = n - cit, x1 = x, x2 = 0, z2 = 0),
  transform(d, stage = "b", yes = lep, no = cit - lep, x1 = 0, x2 = x, z2 = z),
  transform(d, stage = "c", yes = ill, no = lep - ill, x1 = 0, x2 = 0, z2 = 0)
)
laplace <- function(stages, order) {
  fit <- glmmTMB(cbind(yes, no) ~ 0 + stage + x1 + x2 + z2 + us(0 + stage | area), long[long$stage %in% stages, ], binomial)
  sigma <- VarCorr(fit)$cond$area
  list(parameters = unname(c(fixef(fit)$cond[order], attr(sigma, "stddev"), attr(sigma, "correlation")[upper.tri(sigma)])),
       log_likelihood = as.numeric(logLik(fit)))
}
first_two <- c("stagea", "x1", "stageb", "x2", "z2")
tmb <- list(three = laplace(c("a", "b", "c"), c(first_two, "stagec")), two = laplace(c("a", "b"), first_two))

angle <- asin(sqrt(d$ill / d$n))
herriot <- lapply(c(ML = "ML", REML = "REML"), function(method) {
  fit <- rma(angle, 1 / (4 * d$n), mods = ~x + z, data = d, method = method, control = list(threshold = 1e-12))
  best <- blup(fit)
  list(beta = as.vector(fit$beta), se = fit$se, variance = fit$tau2, eblup = best$pred[1:40], eblup_se = best$se[1:40])
})
logistic <- glm(cbind(ill, n - ill) ~ x + z, binomial, d, control = list(epsilon = 1e-12))
fitted <- predict(logistic, type = "response", se.fit = TRUE)
write_json(
  list(glmer = glmers, glmmTMB = tmb, metafor = herriot,
       glm = list(beta = unname(coef(logistic)), se = unname(sqrt(diag(vcov(logistic)))), p = unname(fitted$fit[1:40]), p_se = unname(fitted$se.fit[1:40])),
       clopper_pearson = sapply(0:5, function(x) binom.test(x, 12, alternative = "less")$conf.int[2])),
  "tests/reference/models.json", digits = NA, auto_unbox = TRUE
)
