# Direct estimates by R's survey package, and Dirichlet-multinomial fits by optim, from the raw 2018 PUMS.
# Nothing is shared with the Python code. From the checkout: Rscript tests/reference/pums.R
suppressMessages({library(data.table); library(survey); library(jsonlite); library(numDeriv)})

replicates <- paste0("PWGTP", 1:80)
columns <- c("SERIALNO", "ST", "PUMA", "PWGTP", "AGEP", "CIT", "ENG", "SCHL", "HISP", "RAC1P", "RAC2P", "RELP", "NATIVITY", "YOEP", replicates)
people <- rbindlist(lapply(Sys.glob("../shared/data/pums2018/*.zip"), function(zip) {
  fread(cmd = sprintf("unzip -p %s '*.csv'", zip), select = columns, colClasses = list(character = "SERIALNO"))
}))
people[, size := .N, by = SERIALNO]
adults <- people[AGEP >= 18]
adults[, `:=`(area = sprintf("%02d%05d", ST, PUMA), state = sprintf("%02d", ST), citizen = as.numeric(CIT <= 4))]
adults[, limited := citizen * (!is.na(ENG) & ENG >= 2)]
adults[, illiterate := limited * (SCHL <= 7)]
groups <- list(Hispanic = adults$HISP > 1, Filipino = adults$RAC2P == 45, Chinese = adults$RAC2P %in% 43:44, Navajo = adults$RAC2P == 17)

direct <- function(member, rows) {
  part <- adults[rows][, `:=`(cit = citizen * member[rows], lep = limited * member[rows], ill = illiterate * member[rows])]
  design <- svrepdesign(data = part, weights = ~PWGTP, repweights = part[, ..replicates], type = "other",
                        scale = 4 / 80, rscales = rep(1, 80), mse = TRUE, combined.weights = TRUE, degf = 79)
  totals <- svytotal(~cit + lep + ill, design)
  share <- svyratio(~lep, ~citizen, design)
  rate <- if (sum(part$lep) > 0) suppressWarnings(svyratio(~ill, ~lep, design))
  list(estimate = unname(c(coef(totals), coef(share), if (is.null(rate)) NA else coef(rate))),
       variance = unname(c(SE(totals), SE(share), if (is.null(rate)) NA else SE(rate))^2))
}
directs <- lapply(groups, function(member) {
  sampled <- sort(unique(adults$area[member]))
  pumas <- sampled[seq(1, length(sampled), by = 6)]
  c(sapply(pumas, function(one) direct(member, adults$area == one), simplify = FALSE),
    list(`35` = direct(member, adults$state == "35"), US = direct(member, rep(TRUE, nrow(adults)))))
})

safe_logit <- function(count, base) qlogis(pmin(pmax(count / base, 0.5 / base), 1 - 0.5 / base))
context <- adults[, .(C3 = weighted.mean(HISP == 1 & RAC1P <= 2, PWGTP), C5 = weighted.mean(size[RELP < 16], PWGTP[RELP < 16])), keyby = area]
domains <- function(member) {
  d <- adults[member, .(
    n = .N, n_lep = sum(limited), N = sum(PWGTP), cit = sum(PWGTP * citizen), lep = sum(PWGTP * limited), ill = sum(PWGTP * illiterate),
    C13 = safe_logit(sum(PWGTP * (NATIVITY == 2)), sum(PWGTP)), C15 = safe_logit(sum(PWGTP * (SCHL <= 17)), sum(PWGTP)),
    C14 = weighted.mean(2018 - YOEP[NATIVITY == 2], PWGTP[NATIVITY == 2])
  ), keyby = .(area, state)]
  d[, `:=`(C1 = safe_logit(sum(cit), sum(N)), C2 = safe_logit(sum(lep), sum(cit))), by = state]
  d[, C14 := ifelse(is.na(C14), weighted.mean(C14, N, na.rm = TRUE), C14)]
  merge(d, context, by = "area")
}

fit <- function(member, cit_terms, lep_terms, smallest, power = 0.5) {
  d <- domains(member)
  y <- d$n * cbind(d$N - d$cit, d$cit - d$lep, d$lep - d$ill, d$ill) / d$N
  xc <- model.matrix(cit_terms, d); xl <- model.matrix(lep_terms, d); k <- ncol(xc) + ncol(xl)
  alphas <- function(theta) {
    mu <- plogis(xc %*% theta[1:ncol(xc)]); nu <- plogis(xl %*% theta[(ncol(xc) + 1):k]); rho <- plogis(theta[k + 1])
    exp(theta[k + 2]) * d$n^power * cbind(1 - mu, mu * (1 - nu), mu * nu * (1 - rho), mu * nu * rho)
  }
  loss <- function(theta) {
    a <- alphas(theta)
    each <- rowSums(lgamma(a + y) - lgamma(a) - lgamma(y + 1)) + lgamma(rowSums(a)) - lgamma(rowSums(a) + d$n) + lgamma(d$n + 1)
    -sum(each[d$n >= smallest])
  }
  theta <- nlminb(rep(0, k + 2), loss, control = list(iter.max = 2000, eval.max = 4000))$par
  theta <- optim(theta, loss, function(t) grad(loss, t), method = "BFGS", control = list(reltol = 1e-15, maxit = 2000))$par
  for (step in 1:3) theta <- theta - solve(hessian(loss, theta), grad(loss, theta))
  a <- alphas(theta)
  share <- rowSums((a + y)[, 3:4]) / (rowSums(a) + d$n)
  list(parameters = theta, se = sqrt(diag(solve(hessian(loss, theta)))), log_likelihood = -loss(theta),
       area = d$area, lep = d$n_lep + (d$N - d$n) * share)
}
fits <- list(
  hispanic_full = fit(groups$Hispanic, ~C13 + C14, ~C3 + C5 + C13 + C15 + C1 + C2, 5),
  hispanic_none = fit(groups$Hispanic, ~1, ~1, 1),
  hispanic_constant = fit(groups$Hispanic, ~C13, ~C15, 20, power = 0),
  filipino_none = fit(groups$Filipino, ~1, ~1, 1)
)
write_json(list(direct = directs, fits = fits), "tests/reference/pums.json", digits = NA, auto_unbox = TRUE, na = "null")
