# One stage by glmer with 25 nodes, and all three by glmmTMB's Laplace approximation. Prints seconds and estimates.
suppressMessages({library(lme4); library(glmmTMB)})
d <- read.csv(commandArgs(TRUE)[1]); d$area <- factor(seq_len(nrow(d)))
one <- replicate(3, system.time(stage <<- glmer(cbind(lep, cit - lep) ~ x + z + (1 | area), d[d$cit > 0, ], binomial, nAGQ = 25))[3])
long <- rbind(transform(d, stage = "a", yes = cit, no = n - cit), transform(d, stage = "b", yes = lep, no = cit - lep), transform(d, stage = "c", yes = ill, no = lep - ill))
long <- long[long$yes + long$no > 0, ]
three <- system.time(full <- glmmTMB(cbind(yes, no) ~ 0 + stage + stage:x + stage:z + us(0 + stage | area), long, binomial))[3]
result <- list(glmer = median(one), glmmTMB = unname(three), stage = unname(fixef(stage)), intercepts = unname(fixef(full)$cond[1:3]))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA))
